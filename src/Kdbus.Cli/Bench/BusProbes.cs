using Microsoft.Win32.SafeHandles;

namespace Kdbus.Cli.Bench;

/// <summary>The client library talking to a service in another process.</summary>
internal sealed class BusProbes : IDisposable
{
    private const int BatchLength = 1024;
    private const byte FirstByte = 0x5A;
    private const byte LastByte = 0xA5;

    private static readonly SendOptions Patient = new() { WaitForRoom = true };

    private readonly BrokerProcess _broker;
    private readonly BenchPeer _peer;
    private readonly ConnectionId _service;
    private readonly BusConnection _connection;
    private readonly Pattern _pattern = new();
    private readonly byte[] _request = new byte[Pattern.Size];
    private readonly byte[] _batchBytes = new byte[BatchLength * Pattern.Size];
    private readonly ReadOnlyMemory<byte>[] _batch;

    public BusProbes(BrokerProcess broker, bool lanes, bool spin = true)
    {
        (_broker, _peer) = (broker, new BenchPeer(spin ? PeerRole.BusEcho : PeerRole.SleepyBusEcho, broker.DomainPath));
        _service = _peer.Read<ConnectionId>();
        _connection = BusConnection.Connect(broker.BusPath, new ConnectOptions { Lanes = lanes, Spin = spin });
        _batch = [.. Enumerable.Range(0, BatchLength).Select(i => _batchBytes.AsMemory(i * Pattern.Size, Pattern.Size))];
    }

    public static void Serve(bool spin)
    {
        var connection = BusConnection.Connect(null, new ConnectOptions { Lanes = true, Spin = spin });
        BenchPeer.Report(connection.Id);
        BenchPeer.OnParentExit(connection.Dispose);

        var pattern = new Pattern();
        foreach (Message message in connection.ReceiveAll())
        {
            ReadOnlySpan<byte> payload = message.Payload;
            if (payload.Length == Pattern.Size)
                pattern.CheckNext(payload);
            if (message.IsCall)
                message.Reply(payload.Length == Pattern.Size ? payload : (ReadOnlySpan<byte>)[payload[0], payload[^1]]);
        }
    }

    public double Call() => Timing.MedianMicroseconds(CallOnce);

    public double Stream() => Timing.Rate(SendBatch, CallOnce);

    /// <summary>A call that passes a filled memfd, whose first and last byte the service reads and returns.</summary>
    public double PassMemfd(int size)
    {
        using SafeFileHandle memfd = SealedMemfd.Create(size, bytes =>
        {
            bytes.Fill(FirstByte);
            bytes[^1] = LastByte;
        });
        return Timing.MedianMicroseconds(() =>
        {
            using Message reply = _connection.Call(_service, PayloadPart.Memfd(memfd));
            Pattern.CheckEcho([FirstByte, LastByte], reply.Payload);
        });
    }

    /// <summary>How much a counter of allocated bytes grows over calls and a stream, once they have warmed up.</summary>
    public double AllocatedPerMessage(Func<long> allocatedBytes)
    {
        Traffic();
        long before = allocatedBytes();
        int messages = Traffic();
        return (double)(allocatedBytes() - before) / messages;

        int Traffic()
        {
            int count = 0;
            for (int i = 0; i < 10_000; i++, count += 2)
                CallOnce();
            for (int i = 0; i < 100; i++)
                count += SendBatch();
            return count;
        }
    }

    /// <summary>The broker's shared memory, some time after a connection has received and freed 8 MiB.</summary>
    public double SharedMemoryAfterBurst(TimeSpan rest)
    {
        using var receiver = BusConnection.Connect(_broker.BusPath);
        byte[] large = new byte[1 << 20];
        List<Message> held = [];
        for (int i = 0; i < 8; i++)
        {
            _connection.Send(receiver.Id, large);
            held.Add(receiver.Receive());
        }
        held.ForEach(message => message.Dispose());
        Thread.Sleep(rest);
        return _broker.SharedKibibytes;
    }

    public void Dispose()
    {
        _connection.Dispose();
        _peer.Dispose();
    }

    private void CallOnce()
    {
        _pattern.WriteNext(_request);
        using Message reply = _connection.Call(_service, _request, Patient);
        Pattern.CheckEcho(_request, reply.Payload);
    }

    private int SendBatch()
    {
        for (int i = 0; i < BatchLength; i++)
            _pattern.WriteNext(_batchBytes.AsSpan(i * Pattern.Size, Pattern.Size));
        _connection.SendBatch(_service, _batch, Patient);
        return BatchLength;
    }
}
