using Microsoft.Win32.SafeHandles;

namespace Kdbus.Benchmark.Probes;

/// <summary>Measures the client library against a service in another process.</summary>
internal sealed class BusProbes : IDisposable
{
    public const int BatchLength = 1024;

    /// <summary>How many single messages a stream sends between two readings of the clock.</summary>
    public const int SendsPerClockReading = 256;

    private const int Size = PayloadPattern.SmallSize;
    private const byte FirstByte = 0x5A;
    private const byte LastByte = 0xA5;

    private readonly BrokerProcess _broker;
    private readonly EchoClient _client;
    private readonly byte[] _batchBytes = new byte[BatchLength * Size];
    private readonly ReadOnlyMemory<byte>[] _batch;

    public BusProbes(BrokerProcess broker, bool lanes, bool spin = true)
    {
        (_broker, _client) = (broker, new EchoClient(broker.DomainPath, lanes, spin));
        _batch = [.. Enumerable.Range(0, BatchLength).Select(i => _batchBytes.AsMemory(i * Size, Size))];
    }

    public double Call() => Timing.MedianMicroseconds(_client.Call);

    public double StreamOneByOne() => Timing.MessagesPerSecond(SendOneByOne, _client.Call);

    public double StreamInBatches() => Timing.MessagesPerSecond(SendBatch, _client.Call);

    /// <summary>Times a call that passes a filled memfd, whose first and last byte the service reads and returns.</summary>
    public double PassMemfd(int size)
    {
        using SafeFileHandle memfd = SealedMemfd.Create(size, bytes =>
        {
            bytes.Fill(FirstByte);
            bytes[^1] = LastByte;
        });
        return Timing.MedianMicroseconds(() =>
        {
            using Message reply = _client.Connection.Call(_client.Service, PayloadPart.Memfd(memfd));
            if (reply.Payload is not [FirstByte, LastByte])
                throw new IOException("The service read the wrong bytes from a memfd");
        });
    }

    /// <summary>Measures how much a counter of allocated bytes grows for each message of calls and a stream, once warm.</summary>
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
                _client.Call();
            for (int i = 0; i < 100; i++)
                count += SendBatch();
            return count;
        }
    }

    /// <summary>Reads the broker's shared memory, some time after a connection has received and freed 8 MiB.</summary>
    public double SharedMemoryAfterBurst(TimeSpan rest)
    {
        using var receiver = BusConnection.Connect(_broker.BusPath);
        byte[] large = new byte[1 << 20];
        List<Message> held = [];
        for (int i = 0; i < 8; i++)
        {
            _client.Connection.Send(receiver.Id, large);
            held.Add(receiver.Receive());
        }
        held.ForEach(message => message.Dispose());
        Thread.Sleep(rest);
        return _broker.SharedKibibytes;
    }

    public void Dispose() => _client.Dispose();

    private int SendOneByOne()
    {
        Span<byte> payload = _batchBytes.AsSpan(0, Size);
        for (int i = 0; i < SendsPerClockReading; i++)
        {
            _client.Pattern.WriteNext(payload);
            _client.Connection.Send(_client.Service, payload, EchoClient.WaitForRoom);
        }
        return SendsPerClockReading;
    }

    private int SendBatch()
    {
        for (int i = 0; i < BatchLength; i++)
            _client.Pattern.WriteNext(_batchBytes.AsSpan(i * Size, Size));
        _client.Connection.SendBatch(_client.Service, _batch, EchoClient.WaitForRoom);
        return BatchLength;
    }
}
