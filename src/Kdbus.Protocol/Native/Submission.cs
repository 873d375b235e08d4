using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

internal enum Operation : ushort
{
    /// <summary>Runs the kdbus command whose struct lies at the address.</summary>
    Command = 1,

    /// <summary>Ends the call or the wait for room that has this tag. Has no completion of its own.</summary>
    Cancel = 2,

    /// <summary>Asks for a blank memfd to stand in for the pool.</summary>
    PreparePool = 3,

    /// <summary>Moves the pool to the prepared memfd if the pool is empty, and forgets that memfd otherwise.</summary>
    SwitchPool = 4,

    // For these, the address is the number of a lane's slot.
    JoinLane = 5,
    FetchLane = 6,
    ReadyLane = 7,
    CloseLane = 8,
    ReleaseLane = 9,
    TakeLaneReply = 10,

    /// <summary>Closes a lane, and refuses the reply to one call on it from then on.</summary>
    AbandonLaneCall = 11,

    /// <summary>Like <see cref="AbandonLaneCall"/>, but leaves the lane open.</summary>
    RefuseLaneReply = 12,

    // For these, the address is that of a StreamCommand.
    OpenStream = 40,
    SubscribeToStream = 41,

    /// <summary>Returns the state of a port, and the oldest link that it has not fetched.</summary>
    FetchStream = 42,

    /// <summary>Gives a stream a new arena, and each of its subscribers a new link.</summary>
    MoveStream = 43,

    /// <summary>Ends the subscription of a link that its publisher cannot serve.</summary>
    EvictSubscriber = 44,
    ClosePort = 45,
    SurveyStreams = 46,
}

[Flags]
internal enum SubmissionFlags : ushort
{
    None = 0,

    /// <summary>Write the output fields back into the struct, as the ioctl does.</summary>
    WriteBack = 1 << 0,

    /// <summary>An attachment byte on the socket belongs to this submission.</summary>
    Attached = 1 << 1,

    /// <summary>The next submission belongs to the same batch, which has one completion.</summary>
    More = 1 << 2,

    /// <summary>
    /// Nobody waits for this send. It gets a completion only if it fails, and is never asked for an attestation.
    /// </summary>
    Posted = 1 << 3,

    /// <summary>If the receiver is full, complete when it has room.</summary>
    WaitForRoom = 1 << 4,

    /// <summary>The message answers a call that came by a lane.</summary>
    LaneReply = 1 << 5,

    /// <summary>If too many calls to the receiver are open, complete when this one may be made.</summary>
    WaitForTurn = 1 << 6,

    /// <summary>The send must not overtake an earlier one with this flag. See <see cref="Submission.Epoch"/>.</summary>
    Ordered = 1 << 7,

    /// <summary>The message has the form of a reply, but is not delivered: the call that it names fails instead.</summary>
    RejectsCall = 1 << 8,

    /// <summary>
    /// A call with the same cookie is open on a lane. That lane is closed, so that the broker matches both replies.
    /// </summary>
    RepeatsCookie = 1 << 9,

    /// <summary>A RECV finds the queue empty unless its oldest message is at <see cref="Submission.OfferPosition"/>.</summary>
    ForOffer = 1 << 10,

    /// <summary>A RECV applies to the message that was last peeked at, and finds the queue empty if that has left it.</summary>
    ForPeeked = 1 << 11,

    /// <summary>The message would have taken a lane, if that had an arena with room for its payload.</summary>
    WantsArena = 1 << 12,
}

/// <summary>One request from a client.</summary>
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal struct Submission
{
    public Operation Operation;
    public SubmissionFlags Flags;

    /// <summary>Chosen by the client, and repeated in the completion.</summary>
    public uint Tag;
    public Command Command;

    /// <summary>
    /// With <see cref="SubmissionFlags.Attached"/>: the submitting thread, as the client's pid namespace numbers it.
    /// </summary>
    public int ThreadId;

    /// <summary>Where the command struct lies, counted from the start of the channel, as all addresses in it are.</summary>
    public ulong Address;

    /// <summary>
    /// With <see cref="SubmissionFlags.Ordered"/>: how many completions with <see cref="CompletionFlags.NewEpoch"/> the client
    /// has seen. If it has missed one, an earlier send has yet to be repeated, and the broker does not run this one.
    /// </summary>
    public uint Epoch;

    /// <summary>With <see cref="SubmissionFlags.ForOffer"/>: a position in the offer ring.</summary>
    public uint OfferPosition;
}
