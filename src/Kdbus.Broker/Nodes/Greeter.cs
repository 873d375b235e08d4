using System.Runtime.InteropServices;
using Kdbus.Broker.DBus;
using Kdbus.Broker.Native;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker;

/// <summary>Looks after a new socket until its first bytes have said which transport it belongs to.</summary>
internal sealed class Greeter : IEventSource, ITimerTarget
{
    private readonly ClientSocket _client;
    private Handshake _greeting;
    private int _length;
    private LoopTimer? _timeout;

    private Greeter(ClientSocket client) => _client = client;

    public Account? Payer => _client.Account;

    public static void Start(ClientSocket client)
    {
        var greeter = new Greeter(client);
        Refusal refusal = client.Open(greeter);
        if (refusal != Refusal.None)
        {
            NativeHandshake.Refuse(client, refusal);
            return;
        }

        // Most clients have spoken by the time that we are awake. Answered first, they wake up while we start to watch them.
        greeter.OnEvents(PollEvents.Readable);
        if (client.IsOpen && !client.TryWatch())
        {
            client.LogDropped(Refusal.OutOfResources.Explain());
            client.Owner!.Close();
        }
    }

    public void OnEvents(PollEvents events)
    {
        Span<byte> greeting = MemoryMarshal.AsBytes(new Span<Handshake>(ref _greeting));
        SystemResult read = _client.Receive(greeting[_length..], [], out Ancillary ancillary);
        if (read.Error == SystemError.WouldBlock)
        {
            AwaitMore();
            return;
        }
        if (read.Failed || read.Count == 0)
        {
            Close();
            return;
        }

        _length += read.Count;
        if (greeting[0] == 0 && _client.Endpoint is { Bus.Packets: null } endpoint)
        {
            _timeout?.Cancel();
            DBusClient.Start(_client, endpoint, greeting[1.._length]);
            return;
        }

        ulong magic = Handshake.ExpectedMagic;
        int known = Math.Min(_length, sizeof(ulong));
        if (!greeting[..known].SequenceEqual(MemoryMarshal.AsBytes(new ReadOnlySpan<ulong>(in magic))[..known]))
        {
            Drop("it speaks no protocol that this node takes");
        }
        else if (_length == Handshake.Length)
        {
            _timeout?.Cancel();
            NativeHandshake.Accept(_client, _greeting, ancillary.Sender);
        }
        else
        {
            AwaitMore();
        }
    }

    public void OnTimer() => Drop("it did not finish its handshake in time");

    public void Close()
    {
        _timeout?.Cancel();
        _client.Close();
    }

    private void AwaitMore()
    {
        if (_timeout is not null)
            return;
        _timeout = new LoopTimer(_client.Runtime.Loop, this);
        _timeout.SetMilliseconds((_client.Endpoint?.Bus.DBusLimits ?? DBusLimits.Unconfigured).AuthTimeout);
    }

    private void Drop(string reason)
    {
        _client.LogDropped(reason);
        Close();
    }
}
