using System.Runtime.InteropServices;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native;
using Kdbus.Core.Accounting;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Accepting;

/// <summary>Owns a new socket until its first bytes show which transport it belongs to.</summary>
internal sealed class ProtocolDetector(EventLoop loop, ClientAcceptor acceptor, ClientSocket client) : IEventSource, ITimerTarget
{
    // The delay for a user who is at the limit on connections. A program that retries in a loop then mostly sleeps, and leaves
    // the broker and the cores to others.
    private const int PauseMilliseconds = 2;

    private Handshake _handshake;
    private int _length;
    private LoopTimer? _timeout;
    private LoopTimer? _pause;

    public Account? ChargedAccount => client.Account;

    /// <summary>
    /// Charges the socket to its user and reads from it. If that user may have no more connections, it pauses first.
    /// </summary>
    public void Start(bool isAtLimit)
    {
        Refusal refusal = client.Open(this);
        if (refusal != Refusal.None)
        {
            NativeHandshake.Refuse(client, refusal);
            return;
        }

        // Most clients have written by the time that the broker wakes. Answering before the socket is added to epoll lets them
        // wake up meanwhile.
        if (!isAtLimit)
            OnEvents(PollEvents.Readable);
        else
            Pause();
        if (client.IsOpen && !client.TryWatch())
        {
            client.LogDropped(Refusal.OutOfResources.Explain());
            client.Owner!.Close();
        }
    }

    public void OnEvents(PollEvents events)
    {
        EndPause();
        Span<byte> handshake = MemoryMarshal.AsBytes(new Span<Handshake>(ref _handshake));
        SystemResult read = client.Receive(handshake[_length..], [], out Ancillary ancillary);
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
        if (handshake[0] == 0 && client.Endpoint is { Bus.Settings.CarriesPackets: false } endpoint)
        {
            _timeout?.Cancel();
            acceptor.StartDBus(client, endpoint, handshake[1.._length]);
            return;
        }

        ulong magic = Handshake.ExpectedMagic;
        int known = Math.Min(_length, sizeof(ulong));
        if (!handshake[..known].SequenceEqual(MemoryMarshal.AsBytes(new ReadOnlySpan<ulong>(in magic))[..known]))
        {
            Drop("it speaks no protocol that this node takes");
        }
        else if (_length == Handshake.Length)
        {
            _timeout?.Cancel();
            acceptor.StartNative(client, _handshake, ancillary.Sender);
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
        client.Close();
    }

    private void Pause()
    {
        client.WatchFor(PollEvents.None);
        (_pause = new LoopTimer(loop, this)).SetMilliseconds(PauseMilliseconds);
    }

    private void EndPause()
    {
        if (_pause is null)
            return;
        _pause.Cancel();
        _pause = null;
        client.WatchFor(PollEvents.Readable);
    }

    private void AwaitMore()
    {
        if (_timeout is not null)
            return;
        _timeout = new LoopTimer(loop, this);
        _timeout.SetMilliseconds((client.Endpoint?.Bus.DBusLimits ?? DBusLimits.Unconfigured).AuthTimeout);
    }

    private void Drop(string reason)
    {
        client.LogDropped(reason);
        Close();
    }
}
