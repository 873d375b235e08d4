using System.Runtime.InteropServices;
using Kdbus.Broker.DBus;
using Kdbus.Broker.Native;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker;

/// <summary>Looks after a new socket until its first bytes have said which transport it belongs to.</summary>
internal sealed class Greeter : IEventSource, ITimerTarget
{
    private readonly ClientSocket _client;
    private readonly LoopTimer _timeout;
    private readonly byte[] _greeting = new byte[Handshake.Length];
    private int _length;

    private Greeter(ClientSocket client) => (_client, _timeout) = (client, new LoopTimer(client.Runtime.Loop, this));

    public static void Start(BrokerRuntime runtime, Descriptor socket, Endpoint? endpoint)
    {
        var client = new ClientSocket(runtime, socket, endpoint);
        var greeter = new Greeter(client);
        Refusal refusal = client.Open(greeter);
        if (refusal != Refusal.None)
        {
            NativeClient.Refuse(client, refusal);
            return;
        }
        greeter._timeout.SetMilliseconds((endpoint?.Bus.DBusLimits ?? DBusLimits.Unconfigured).AuthTimeout);

        // Most clients have spoken by the time that we are awake.
        greeter.OnEvents(PollEvents.Readable);
    }

    public void OnEvents(PollEvents events)
    {
        SystemResult read = SocketIo.Receive(_client.Socket, _greeting.AsSpan(_length), [], out Ancillary ancillary);
        if (read.Error == SystemError.WouldBlock)
            return;
        if (read.Failed || read.Count == 0)
        {
            Close();
            return;
        }

        _length += read.Count;
        if (_greeting[0] == 0 && _client.Endpoint is Endpoint endpoint)
        {
            _timeout.Cancel();
            DBusClient.Start(_client, endpoint, _greeting.AsMemory(1.._length));
            return;
        }

        ulong magic = Handshake.ExpectedMagic;
        int known = Math.Min(_length, sizeof(ulong));
        if (!_greeting.AsSpan(0, known).SequenceEqual(MemoryMarshal.AsBytes(new ReadOnlySpan<ulong>(in magic))[..known]))
        {
            Drop("it speaks no protocol that this node takes");
        }
        else if (_length == Handshake.Length)
        {
            _timeout.Cancel();
            NativeClient.Start(_client, MemoryMarshal.Read<Handshake>(_greeting), ancillary.Sender);
        }
    }

    public void OnTimer() => Drop("it did not finish its handshake in time");

    public void Close()
    {
        _timeout.Cancel();
        _client.Close();
    }

    private void Drop(string reason)
    {
        _client.LogDropped(reason);
        Close();
    }
}
