using Kdbus.Broker.AfBus;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Native.Channels;
using Kdbus.Core.AfBus;
using Kdbus.Core.Lanes;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

// What Core tells a client, in the middle of its own work.
internal sealed partial class NativeClient : IListeningLink
{
    private ulong _dropped;

    public ILaneReplies LaneReplies => Lanes;

    public uint SignalQueueDepth => Volatile.Read(ref Channel.Header.SignalQueueDepth);

    public void OnQueued(QueuedMessage message)
    {
        message.Stamp = Lanes.HasAny ? Clock.Monotonic : 0;
        _offers.Add(message);
        _throttle?.OnQueued(message, Loop.Now);
        if (_offers.HasBacklog)
            StartPolling();
        FlushLater();
    }

    public void OnDropped()
    {
        Volatile.Write(ref Channel.Header.Dropped, _dropped += Inbox!.TakeDropCount());
        Channel.PendingWakeReasons |= WakeReasons.Message;
        FlushLater();
    }

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply)
    {
        if (!Lanes.TryHoldReply(call, outcome, reply))
            _runner.EndWait(call, outcome, reply);
    }

    public void OnRoomAvailable(WaitToken send) => _runner.EndWait(send, Refusal.RoomAvailable, null);

    public void OnRoomWanted()
    {
        _isRoomWanted = true;
        if (_throttle is { IsDelaying: true })
            WakeSoon();
        StartPolling();
    }

    public void OnDisconnected() => OnInputEnded(_fault is null ? Refusal.Disconnected : Refusal.ProtocolViolation);

    // Not earlier, because a caller must know which of its calls have moved before it learns that their callee has gone.
    public void OnCleared() => Lanes.ReleaseAll();

    public void OnInputEnded(Refusal reason)
    {
        _offerBatch.Publish();
        Volatile.Write(ref Channel.Header.EndReason, (uint)reason);
        Channel.PendingWakeReasons = WakeReasons.All;
        FlushLater();
    }

    public string? StartListening(FileToken socket, Endpoint endpoint) =>
        (_listener = MasterListener.TryStart(Loop, _acceptor, new Descriptor(socket.Value), endpoint))?.Path;

    public void OnBecameAfBusSocket()
    {
        _throttle = new WakeThrottle();
        if ((_exitWatch = ExitWatch.TryStart(Loop, Socket, this)) is null)
            Drop("its process has ended, or the broker has no descriptor left to watch it");
    }

    public void OnGotSignalQueue(long depth) => _throttle = new SignalThrottle(Channel, depth);

    public LaneUse MeasureLanes() => Lanes.Measure();

    public void CollectProgress() => TryCollect();

    public bool TryWithdraw(QueuedMessage message) => _offers.TryWithdraw(message, Inbox!);

    public IEnumerable<LaneMessage> WithdrawFromLanes(Name name) => Lanes.Withdraw(name);
}
