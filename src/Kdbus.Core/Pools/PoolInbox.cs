using Kdbus.Core.Accounting;
using Kdbus.Core.Conversion;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Pools;

/// <summary>The inbox of a kdbus connection: messages are written into its pool and wait there in a queue.</summary>
internal class PoolInbox(Connection owner, Pool pool, IClientLink link, PoolServices services) : Inbox(owner)
{
    private readonly Quota _quota = new(pool.Main.Size, owner.Limits);
    private readonly Quota? _signalQuota = pool.Signals is PoolArea area
        ? Quota.ForSendersOnly(area.Size, owner.Limits with { QueuedMessages = pool.SignalQueueDepth })
        : null;
    private readonly MessageQueue _queue = new();
    private readonly PoolBuffers _buffers = services.Buffers;
    private ulong _dropped;
    private QueuedMessage? _peeked;

    public Pool Pool { get; } = pool;

    public IClientLink Link { get; private set; } = link;

    public QueuedMessage? Oldest => _queue.Oldest;

    public override ILaneReplies? LaneReplies => Link.LaneReplies;

    public bool HasDropped => _dropped > 0;

    /// <summary>Whether the inbox refuses every message, whatever its quota and its pool allow.</summary>
    protected virtual bool IsFull => false;

    private bool IsForMonitor => Owner.Kind == ConnectionKind.Monitor;

    public override Refusal Deliver(Envelope message, ReplyWindow? call = null)
    {
        Refusal refusal = Write(message, AccountFor(message), out QueuedMessage? queued);
        if (queued is null)
            return refusal;

        if (call is not null)
            (queued.Call, call.IsUnread) = (call, true);

        // Remember what the message needs in order to follow its name to a new owner. A reply never moves, since it belongs to
        // the connection that called.
        if (message.AddressedTo is Name name && !message.Header.IsReply && !IsForMonitor)
        {
            (queued.AddressedTo, queued.Sender) = (name, message.Sender);
            if (message.Metadata.Known != MetadataKinds.None)
                (queued.Metadata = _buffers.SpareSnapshots.Rent()).CopyFrom(message.Metadata);
        }
        _queue.Append(queued);
        Link.OnQueued(queued);
        return Refusal.None;
    }

    public override Refusal DeliverSyncReply(Envelope message, WaitToken call)
    {
        Refusal refusal = Write(message, null, out QueuedMessage? reply);
        if (reply is not null)
            Link.OnCallEnded(call, Refusal.None, reply);
        return refusal;
    }

    public override bool TryWaitForRoom(Envelope message, WaitToken token, ulong deadline)
    {
        if (RefusesDescriptorsOf(message))
            return false;
        Charge charge = Measure(message);
        Account? account = AccountFor(message);
        if (!QuotaFor(charge).CouldEverFit(account, charge) || FindRoom(account, charge, out _) == Refusal.None)
            return false;
        services.Waits.Add(message.Sender!, Owner, token, deadline, account, charge);
        Link.OnRoomWanted();
        return true;
    }

    public override bool HasRoomFor(Account? account, in Charge charge) => CheckRoom(account, charge, out _) == Refusal.None;

    public bool HasRoomFor(Envelope message) => FindRoom(AccountFor(message), Measure(message), out _) == Refusal.None;

    /// <summary>Wakes the sends that wait for room, if there is now enough for them.</summary>
    public void WakeWaitingSenders() => services.Waits.WakeSatisfied(Owner);

    public override void CollectProgress() => Link.CollectProgress();

    public override void WatchForRoom() => Link.OnRoomWanted();

    public override LaneUse MeasureLanes() => Link.MeasureLanes();

    public override void StopCountingMessages()
    {
        _quota.StopCountingMessages();
        _signalQuota?.StopCountingMessages();
    }

    /// <summary>Switches to a new link, and tells it of all queued messages.</summary>
    public void Relink(IClientLink newLink)
    {
        Link = newLink;
        for (QueuedMessage? message = Oldest; message is not null; message = message.Next)
            Link.OnQueued(message);
        Link.OnRoomWanted();
    }

    /// <summary>Puts the result of a command into the pool, after taking back what the client has released.</summary>
    public Refusal Publish(ItemBuffer result, out MessageInfo slice)
    {
        Link.CollectProgress();
        return Pool.Publish(result.Written, out slice);
    }

    public override void CountDrop()
    {
        base.CountDrop();
        _dropped++;
        Link.OnDropped();
    }

    public override QueueUse MeasureQueue()
    {
        Link.CollectProgress();
        return _quota.Measure().Plus(_signalQuota?.Measure() ?? default);
    }

    public ulong TakeDropCount()
    {
        ulong count = _dropped;
        _dropped = 0;
        return count;
    }

    /// <summary>
    /// Returns the message that RECV would get. Unless only peeking, it is also withdrawn from the link, so that the client can
    /// no longer take it without a command.
    /// </summary>
    public QueuedMessage? Pick(long? priorityBound, bool onlyPeek)
    {
        while ((priorityBound is long bound ? _queue.FindMostUrgent(bound) : _queue.Oldest) is QueuedMessage message)
        {
            if (onlyPeek)
                return _peeked = message;
            if (Link.TryWithdraw(message))
                return message;
        }
        return null;
    }

    /// <summary>Withdraws and returns the message that was last peeked at, or null if it has left the queue.</summary>
    public QueuedMessage? PickPeeked() => _peeked is QueuedMessage message && Link.TryWithdraw(message) ? message : null;

    /// <summary>Gives a message to the client. Without an installer its descriptors are closed.</summary>
    public MessageInfo HandOver(QueuedMessage message, IDescriptorInstaller? installer)
    {
        MessageInfo info = Pool.HandOver(message.Slice);
        if (message.Files is not null && (installer is null
            || !MessageLayout.InstallFiles(message, Pool.BytesOf(message.Slice), Owner.AcceptsDescriptors, installer)))
        {
            info.ReturnFlags = ReceiveReturnFlags.IncompleteDescriptors;
        }
        Discard(message);
        return info;
    }

    /// <summary>Shows the client a message that stays queued, without its descriptors.</summary>
    public virtual MessageInfo Peek(QueuedMessage message, IDescriptorInstaller installer) => Pool.HandOver(message.Slice);

    /// <summary>Takes a message out of the queue and releases its slice, its descriptors and its charge.</summary>
    public void Discard(QueuedMessage message)
    {
        _queue.Remove(message);
        if (_peeked == message)
            _peeked = null;
        QuotaFor(message.Charge).Remove(message.Usage, message.Charge);
        Pool.ReleaseByBus(message.Slice);
        message.Files?.Release();
        OnLeftQueue();
        if (message.Call is ReplyWindow call)
            services.Replies.MarkRead(call);
        if (message.Metadata is MetadataSnapshot snapshot)
            _buffers.SpareSnapshots.Return(snapshot);
        (message.Files, message.Call, message.AddressedTo, message.Metadata, message.OfferPosition) =
            (null, null, null, null, null);
        message.Sender = null;
        _buffers.SpareMessages.Return(message);
    }

    public override void MoveTo(Connection newOwner, Name name) => new MessageMover(this, name, newOwner, services).MoveAll();

    public override void OnDisconnected() => Link.OnDisconnected();

    public override void Close()
    {
        Owner.Account.PoolBytes.Remove(Pool.Size);
        Pool.Memory.Dispose();
    }

    public override void OnCallFailed(WaitToken call, CallFailure failure) => Link.OnCallEnded(call, failure.Reason, null);

    /// <summary>Ends the owner's synchronous call that has this token, if it is still open.</summary>
    public void CancelCall(WaitToken call) => services.Replies.Cancel(Owner, call);

    public override void OnRoomAvailable(WaitToken send) => Link.OnRoomAvailable(send);

    public override void Clear()
    {
        while (Pick(null, onlyPeek: false) is QueuedMessage message)
            Discard(message);
        Link.OnCleared();
    }

    /// <summary>Called after a message has left the queue, read or not.</summary>
    protected virtual void OnLeftQueue()
    {
    }

    private bool RefusesDescriptorsOf(Envelope message) =>
        message.Files is { Descriptors.Count: > 0 } && !Owner.AcceptsDescriptors && !IsForMonitor;

    /// <summary>Returns the charge for a message. It also writes the receiver's metadata items into the shared buffer.</summary>
    private Charge Measure(Envelope message)
    {
        ItemBuffer metadata = _buffers.MetadataItems;
        metadata.Clear();
        if ((Owner.Metadata.ReceiveMask | message.ForcedMetadata) is var wanted and not MetadataKinds.None)
            MetadataWriter.WriteForMessage(message.Metadata, wanted, Owner.Metadata.View, metadata);
        long size = MessageLayout.SizeOf(message, metadata);
        bool isApart = _signalQuota is not null && message.Header.IsSignal;
        return message.Files is FileSet files
            ? new Charge(size, files.Descriptors.Count, files.Memfds.Count, files.MemfdBytes, AllowanceFor(message), isApart)
            : new Charge(size, IsInSignalQueue: isApart);
    }

    private Quota QuotaFor(in Charge charge) => charge.IsInSignalQueue ? _signalQuota! : _quota;

    private PoolArea AreaFor(in Charge charge) => charge.IsInSignalQueue ? Pool.Signals! : Pool.Main;

    private Refusal Write(Envelope message, Account? account, out QueuedMessage? queued)
    {
        queued = null;
        if (RefusesDescriptorsOf(message))
            return Refusal.DescriptorsNotAccepted;
        if (message.FitToPool(Pool.Main.Size) is var unfit and not Refusal.None)
            return unfit;
        Charge charge = Measure(message);
        Refusal refusal = FindRoom(account, charge, out Usage usage);
        if (refusal != Refusal.None)
        {
            message.Excess = _quota.ExcessOf(refusal, account, charge);
            return refusal;
        }
        if (Owner.Kind == ConnectionKind.Activator && !Pool.Memory.TryMap())
            return Refusal.OutOfResources;

        Slice slice = AreaFor(charge).Allocate(charge.Bytes)!;
        if (!MessageLayout.TryWrite(message, _buffers.MetadataItems, Pool.BytesOf(slice)))
        {
            Pool.ReleaseByBus(slice);
            return Refusal.BadAddress;
        }

        QuotaFor(charge).Add(usage, charge);
        queued = _buffers.SpareMessages.Rent();
        (queued.Slice, queued.Usage, queued.Charge) = (slice, usage, charge);
        (queued.Priority, queued.SenderItemsLength) = (message.Header.Priority, message.Items.Length);
        queued.Destination = message.Header.Destination;
        if (message.Files is FileSet files)
            queued.Files = files.Share();
        return Refusal.None;
    }

    private Refusal FindRoom(Account? account, in Charge charge, out Usage usage)
    {
        if (CheckRoom(account, charge, out usage) == Refusal.None)
            return Refusal.None;
        Link.CollectProgress();
        return CheckRoom(account, charge, out usage);
    }

    private Refusal CheckRoom(Account? account, in Charge charge, out Usage usage)
    {
        Quota quota = QuotaFor(charge);
        usage = quota.UsageOf(account);
        Refusal refusal = IsFull ? Refusal.QueueLengthExceeded : quota.Check(usage, charge);
        return refusal == Refusal.None && !AreaFor(charge).HasRoomFor(charge.Bytes) ? Refusal.PoolFull : refusal;
    }
}
