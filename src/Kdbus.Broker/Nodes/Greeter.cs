using System.Runtime.InteropServices;
using Kdbus.Broker.DBus;
using Kdbus.Broker.Native;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker;

/// <summary>Looks after a new socket until its first bytes have said which transport it belongs to.</summary>
internal sealed class Greeter : IEventSource, ITimerTarget
{
    // A program that tries again in a loop then mostly sleeps, and leaves the broker and the cores to others.
    private const int PauseMilliseconds = 2;

    private readonly ClientSocket _client;
    private Handshake _greeting;
    private int _length;
    private LoopTimer? _timeout;
    private LoopTimer? _pause;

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
        if (client.Payer.Connections.HasRoomFor(1, client.Runtime.Domain.Limits.ConnectionsPerUser))
            greeter.OnEvents(PollEvents.Readable);
        else
            greeter.Pause();
        if (client.IsOpen && !client.TryWatch())
        {
            client.LogDropped(Refusal.OutOfResources.Explain());
            client.Owner!.Close();
        }
    }

    public void OnEvents(PollEvents events)
    {
        EndPause();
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
        if (greeting[0] == 0 && _client.Endpoint is Endpoint endpoint
            && _client.Runtime.Commands.PacketBuses.Find(endpoint) is null)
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

    public void OnTimer()
    {
        if (_pause is null)
        {
            Drop("it did not finish its handshake in time");
            return;
        }
        EndPause();
        AwaitMore();
    }

    public void Close()
    {
        _pause?.Cancel();
        _timeout?.Cancel();
        _client.Close();
    }

    private void Pause()
    {
        _client.WatchFor(PollEvents.None);
        (_pause = new LoopTimer(_client.Runtime.Loop, this)).SetMilliseconds(PauseMilliseconds);
    }

    private void EndPause()
    {
        if (_pause is null)
            return;
        _pause.Cancel();
        _pause = null;
        _client.WatchFor(PollEvents.Readable);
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
