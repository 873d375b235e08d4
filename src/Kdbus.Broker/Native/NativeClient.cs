using Kdbus.Broker.AfBus;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native.Channels;
using Kdbus.Broker.Native.Lanes;
using Kdbus.Broker.Native.Streams;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

/// <summary>One client of the native transport: ties its socket and its channel to the loop and to Core.</summary>
internal sealed partial class NativeClient : Flushable, IEventSource, IPolledSource
{
    // The work of one turn, after which other clients get theirs.
    private const int SubmissionsPerTurn = 64;
    private const int PayloadBytesPerTurn = 256 * 1024;

    private readonly OfferBatch _offerBatch;
    private readonly IClientAcceptor _acceptor;
    private readonly NativeCaller _caller;
    private readonly SubmissionRunner _runner;
    private readonly OfferRing _offers;
    private MasterListener? _listener;
    private ExitWatch? _exitWatch;
    private IWakeThrottle? _throttle;
    private string? _fault;
    private bool _isPolled;
    private bool _isRoomWanted;
    private bool _isCollecting;
    private bool _awaitsAttachment;

    public NativeClient(NativeContext context, ClientSocket socket, Mapping channel, Identity identity)
        : base(context.Loop)
    {
        (Socket, Channel, _offerBatch, _acceptor) = (socket, new Channel(channel), context.OfferBatch, context.Acceptor);
        Outbox = new DescriptorOutbox(Loop, this, socket, Channel, _offerBatch);
        _offers = new OfferRing(Channel, _offerBatch);
        Lanes = new ClientLanes(Loop, this, socket, Channel, Outbox, context.HasMachineClock);
        _caller = new NativeCaller(Loop, context.Inspector, this, identity);
        _runner = new SubmissionRunner(context.Commands, context.Inspector, this, _caller);
    }

    public ClientSocket Socket { get; }

    public Channel Channel { get; }

    public DescriptorOutbox Outbox { get; }

    public ClientLanes Lanes { get; }

    public ClientStreams Streams => field ??= new ClientStreams(this, Socket, Channel, Outbox);

    public ConnectionSemantics Semantics => ConnectionSemantics.Native;

    public Account? ChargedAccount => Socket.Account;

    public Handle? Handle => _runner.Handle;

    public Connection? Connection => Inbox?.Owner;

    public bool HasWorkDue => IsServed && _throttle is SignalThrottle { IsDelaying: true };

    private PoolInbox? Inbox => _runner.Handle?.Inbox;

    private bool IsServed => _fault is null && Socket.IsOpen;

    /// <summary>Ends the client at the end of this round, since Core may be in the middle of something now.</summary>
    public void Drop(string fault)
    {
        _fault ??= fault;
        FlushLater();
    }

    public void OnEvents(PollEvents events)
    {
        ReadSocket();
        StartPolling();
    }

    public bool Poll()
    {
        if (!IsServed)
            return false;
        bool worked = RunSubmissions(SubmissionsPerTurn, PayloadBytesPerTurn);
        if (_throttle?.IsDue(Loop.Now) == true)
            FlushLater();
        if (_awaitsAttachment)
            worked |= ReadSocket();
        return TryCollect() || worked;
    }

    public bool TryPark()
    {
        if (_throttle is { IsDelaying: true })
            WakeSoon();
        if (IsServed)
        {
            _isRoomWanted &= Inbox is PoolInbox inbox && (inbox.Oldest is not null || inbox.Owner.Waits.IsWaitedFor);
            bool wantsProgress = _isRoomWanted || _offers.HasBacklog;
            Channel.RequestDoorbell(
                DoorbellRequests.Submission | (wantsProgress ? DoorbellRequests.Progress : DoorbellRequests.None));
            if (TryCollect() || (Channel.HasSubmissions && !_awaitsAttachment))
                return false;
        }
        _isPolled = false;
        return true;
    }

    public override void Flush()
    {
        if (IsServed && TryWakeClient())
        {
            // Collecting now lets the next message reuse memory that is still in the cache.
            TryCollect();
            TryWakeClient();
        }
        if (_fault is not null && Socket.IsOpen)
        {
            Socket.LogDropped(_fault, Connection);
            Close();
        }
        IsFlushPending = false;
    }

    public void Close()
    {
        if (!Socket.IsOpen)
            return;
        _listener?.Close();
        _exitWatch?.Close();
        _runner.Dispose();
        OnDisconnected();
        Channel.WakeSleepers();
        Outbox.Dispose();
        _caller.Attachment.Clear();
        Socket.Close();
        Channel.Dispose();
    }

    private void StartPolling()
    {
        if (_isPolled || !IsServed)
            return;
        _isPolled = true;
        Channel.RequestDoorbell(DoorbellRequests.None);
        Loop.StartPolling(this);
    }

    private void WakeSoon()
    {
        _throttle!.SkipDelay();
        FlushLater();
    }

    /// <summary>
    /// Wakes the client. Returns false if the throttle delays that; the client is then polled until the wake-up is due.
    /// </summary>
    private bool TryWakeClient()
    {
        if (_throttle?.ShouldDelay(Channel.PendingWakeReasons, Loop.Now) == true)
        {
            StartPolling();
            return false;
        }

        // If the socket is full, what fills it will wake the client just as well.
        if (Channel.WakeSleepers())
            SocketIo.Send(Socket.Socket, [(byte)SocketByte.Doorbell]);
        return true;
    }

    private bool RunSubmissions(int maxCount, long payloadBytes)
    {
        _awaitsAttachment = false;
        uint ready = Channel.CountSubmissions();
        if (ready == 0)
            return false;
        if (ready > ChannelLayout.SubmissionSlots)
            Drop("the position of its submission ring is impossible");

        int count = 0;
        _offerBatch.Open();
        while (count < maxCount && payloadBytes > 0 && _fault is null && Channel.TryPeekSubmission(out Submission submission))
        {
            bool isAttached = (submission.Flags & SubmissionFlags.Attached) != 0;
            if (_awaitsAttachment = isAttached && !_caller.Attachment.IsPresent)
                break;
            payloadBytes -= _runner.Run(submission);
            Channel.ConsumeSubmission();
            count++;
            if (isAttached)
                _caller.Attachment.Clear();
        }
        _offerBatch.Close();
        if (count == 0)
            return false;
        Channel.PublishSubmissionHead();
        FlushLater();
        return true;
    }

    /// <summary>Reads doorbells and attachments from the socket, and says whether there was anything to read.</summary>
    private bool ReadSocket()
    {
        Span<byte> bytes = stackalloc byte[32];
        Span<Descriptor> descriptors = stackalloc Descriptor[ChannelLayout.AttachedDescriptors];
        SystemResult read = Socket.Receive(bytes, descriptors, out Ancillary ancillary);
        if (read.Error == SystemError.WouldBlock)
            return false;
        if (read.Failed || read.Count == 0)
        {
            // What it submitted before it hung up still counts.
            RunSubmissions(ChannelLayout.SubmissionSlots, long.MaxValue);
            if (_fault is null)
                Close();
            return true;
        }

        bytes = bytes[..read.Count];
        descriptors = descriptors[..ancillary.DescriptorCount];
        if (bytes.ContainsAnyExcept((byte)SocketByte.Doorbell, (byte)SocketByte.Attachment))
            Drop("it wrote an unknown byte to its socket");
        for (int i = 0; i < bytes.Length && _fault is null; i++)
        {
            if (bytes[i] != (byte)SocketByte.Attachment)
                continue;
            bool isLast = i == bytes.Length - 1;
            _caller.Attachment.Fill(isLast ? descriptors : [], ancillary);
            descriptors = isLast ? [] : descriptors;

            // Its submission was published first, so it must be in the ring.
            RunSubmissions(ChannelLayout.SubmissionSlots, long.MaxValue);
            if (_caller.Attachment.IsPresent)
                Drop("it sent an attachment that no submission asked for");
        }
        Socket.Discard(descriptors);
        return true;
    }

    /// <summary>
    /// Catches up with the offers that the client has taken and the slices that it has released. Says whether there were any.
    /// </summary>
    private bool TryCollect()
    {
        if (_isCollecting || !IsServed || Inbox is not PoolInbox inbox)
            return false;
        _isCollecting = true;

        // Counted first, so that each of these releases is of a message whose taking is seen below.
        uint releases = Channel.CountReleases();
        bool progressed = _offers.CollectTaken(inbox) || releases > 0;
        if (releases > ChannelLayout.ReleaseSlots)
            Drop("the position of its release ring is impossible");
        for (uint i = 0; i < releases && _fault is null; i++)
        {
            if (!inbox.Pool.ReleaseByClient(Channel.TakeRelease(), everyHold: false))
                Drop("it released a slice that it does not hold");
        }
        if (releases > 0)
            Channel.PublishReleaseHead();
        if (progressed)
        {
            inbox.WakeWaitingSenders();
            FlushLater();
        }
        _isCollecting = false;
        return progressed;
    }
}
