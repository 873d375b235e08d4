using Kdbus.Core.AfBus;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

/// <summary>Notes what Core tells a transport, and can receive without a command as a native client does.</summary>
internal sealed class FakeLink(Peer peer) : IListeningLink
{
    private PoolInbox Inbox => peer.Handle.Inbox;

    public ConnectionSemantics Semantics { get; set; } = ConnectionSemantics.Ioctl;

    /// <summary>How each waiting command ended. EAGAIN stands for "there is room now".</summary>
    public List<(ulong Token, Errno Result)> Outcomes { get; } = new(1024);

    public MessageInfo Reply { get; private set; }

    public int Wakeups { get; private set; }

    public bool IsRoomWanted { get; private set; }

    public bool IsDisconnected { get; private set; }

    /// <summary>How many of the oldest messages the client has received and freed without Core's knowledge.</summary>
    public int SilentlyTaken { get; set; }

    public Span<byte> Read(ulong offset, ulong size) => size == 0 ? [] : Inbox.Pool.Memory.Span((long)offset, (int)size);

    public void OnQueued(QueuedMessage message) => Wakeups++;

    public void OnDropped() => Wakeups++;

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage reply)
    {
        Outcomes.Add((call.Value, outcome.ToErrno()));
        if (reply is not null)
            Reply = Inbox.HandOver(reply, peer.Process);
    }

    public void OnRoomAvailable(WaitToken send) => Outcomes.Add((send.Value, EAGAIN));

    public void OnRoomWanted() => IsRoomWanted = true;

    public void OnDisconnected() => IsDisconnected = true;

    public string StartListening(FileToken socket, Endpoint endpoint)
    {
        peer.Handle.Domain.Host.Close(socket);
        return "listening";
    }

    public void CollectProgress()
    {
        for (; SilentlyTaken > 0; SilentlyTaken--)
            Inbox.Pool.ReleaseByClient(Inbox.HandOver(Inbox.Oldest, null).Offset, everyHold: false);
    }

    public bool TryWithdraw(QueuedMessage message) => true;
}
