using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>
/// The events for which the broker wants the client to ring the doorbell. The client clears a bit when it rings.
/// </summary>
[Flags]
internal enum DoorbellRequests : uint
{
    None = 0,

    /// <summary>A submission was published.</summary>
    Submission = 1 << 0,

    /// <summary>The offer head moved, or a slice was released.</summary>
    Progress = 1 << 1,
}

/// <summary>
/// The events that a sleeping client waits for. The bits are also its futex bitset, so that a wake-up finds only the right
/// threads.
/// </summary>
[Flags]
internal enum WakeReasons : uint
{
    None = 0,

    /// <summary>There is a new offer, a backlog or a higher drop count.</summary>
    Message = 1 << 0,

    /// <summary>The broker consumed submissions or releases.</summary>
    Space = 1 << 1,

    /// <summary>The other thirty bits, which stand for completions. See <see cref="ChannelLayout.WakeReasonOf"/>.</summary>
    AnyCompletion = ~(Message | Space),

    All = uint.MaxValue,
}

/// <summary>What a broker can do beyond version 1 of the wire protocol. A client uses nothing that is not announced.</summary>
[Flags]
internal enum BrokerFeatures : uint
{
    None = 0,

    /// <summary>
    /// It takes <see cref="SubmissionFlags.Ordered"/>, <see cref="SubmissionFlags.WaitForTurn"/> and
    /// <see cref="SubmissionFlags.RepeatsCookie"/>.
    /// </summary>
    OrderedSends = 1 << 0,

    /// <summary>It takes <see cref="SubmissionFlags.RejectsCall"/> and sets <see cref="CompletionFlags.CallFailed"/>.</summary>
    RejectedCalls = 1 << 1,

    /// <summary>A producer that finds its lane closing may fix <see cref="LaneSlot.OwnFinalTails"/> itself.</summary>
    AgreedTails = 1 << 2,

    /// <summary>It takes <see cref="SubmissionFlags.ForOffer"/> and <see cref="SubmissionFlags.ForPeeked"/>.</summary>
    NamedOffers = 1 << 3,

    /// <summary>It grants lanes of <see cref="LaneRevision.Second"/>.</summary>
    SecondLaneRevision = 1 << 4,

    /// <summary>
    /// It reads <see cref="ChannelHeader.SignalQueueDepth"/>, and sets <see cref="ChannelHeader.WakesInBatches"/>.
    /// </summary>
    SignalQueues = 1 << 6,

    /// <summary>
    /// It takes the operations from <see cref="Operation.OpenStream"/> to <see cref="Operation.SurveyStreams"/>.
    /// </summary>
    Streams = 1 << 8,

    All = OrderedSends | RejectedCalls | AgreedTails | NamedOffers | SecondLaneRevision | SignalQueues | Streams,
}

/// <summary>
/// The start of a channel. Ring positions only ever increase, and wrap at 2^32. Fields that are written together share a cache
/// line, and those of different writers do not.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = 512)]
internal struct ChannelHeader
{
    // Written by the client.
    [FieldOffset(0)] public uint SubmissionTail;
    [FieldOffset(64)] public uint ReleaseTail;
    [FieldOffset(68)] public uint OfferHead;

    // Written by the broker.
    [FieldOffset(128)] public uint SubmissionHead;
    [FieldOffset(132)] public uint ReleaseHead;
    [FieldOffset(192)] public uint OfferTail;
    [FieldOffset(196)] public uint CompletionTail;

    /// <summary>Not 0 while messages are queued for which the offer ring has no room.</summary>
    [FieldOffset(200)] public uint Backlog;

    /// <summary>A <see cref="Refusal"/>, once the connection has ended.</summary>
    [FieldOffset(204)] public uint EndReason;

    /// <summary>The total number of messages that were dropped for this connection.</summary>
    [FieldOffset(208)] public ulong Dropped;

    // Written by both, atomically.
    [FieldOffset(256)] public DoorbellRequests Doorbell;

    /// <summary>The futex word. Whoever wakes sleepers increments it first.</summary>
    [FieldOffset(320)] public uint WakeSequence;
    [FieldOffset(324)] public WakeReasons FutexSleepers;
    [FieldOffset(328)] public WakeReasons SocketSleepers;

    /// <summary>Written by the client: not 0 if it accepts lanes.</summary>
    [FieldOffset(384)] public uint AllowsLanes;

    /// <summary>Incremented by the broker after each change to a <see cref="LaneSlot"/>.</summary>
    [FieldOffset(388)] public uint LaneChanges;

    /// <summary>Written by the broker before it answers the handshake.</summary>
    [FieldOffset(392)] public BrokerFeatures Features;

    /// <summary>Written by the broker: how many lane slots have ever been in use. All later ones are free.</summary>
    [FieldOffset(396)] public uint LaneSlotsUsed;

    /// <summary>Written by the client: <see cref="LaneRevision.Second"/> if it knows that revision, and otherwise 0.</summary>
    [FieldOffset(400)] public LaneRevision KnownLaneRevision;

    /// <summary>Written by the client before HELLO: the depth of a separate queue for signals, or 0 for none.</summary>
    [FieldOffset(448)] public uint SignalQueueDepth;

    /// <summary>
    /// Written by the broker: not 0 while it wakes the client once for many signals. The client should then not poll for them.
    /// </summary>
    [FieldOffset(452)] public uint WakesInBatches;
}
