namespace Kdbus.Core.Routing;

/// <summary>
/// The outcome of a send, or what it still waits for. It is packed into one word for speed: reading back a struct of small fields
/// makes the processor wait for all earlier stores, and the stores into a pool miss the cache.
/// </summary>
internal readonly struct SendResult
{
    private const uint RefusalBits = ushort.MaxValue;
    private const uint AwaitsReplyBit = 1 << 16;
    private const uint AwaitsRoomBit = 1 << 17;
    private const uint ProcessMetadataBit = 1 << 18;
    private const uint AwaitsTurnBit = 1 << 19;
    private const uint FailedCallBit = 1 << 20;

    private readonly uint _bits;

    private SendResult(uint bits) => _bits = bits;

    public static SendResult WaitingForReply => new(AwaitsReplyBit);

    public static SendResult WaitingForRoom => new(AwaitsRoomBit);

    public static SendResult WaitingForTurn => new(AwaitsRoomBit | AwaitsTurnBit);

    public static SendResult WithFailedCall => new(FailedCallBit);

    public static SendResult WithProcessMetadata => new(ProcessMetadataBit);

    public Refusal Refusal => (Refusal)(_bits & RefusalBits);

    /// <summary>Whether the outcome will come later, through the sender's link.</summary>
    public bool IsWaiting => (_bits & (AwaitsReplyBit | AwaitsRoomBit)) != 0;

    /// <summary>Whether it is a call that waits because too many of its sender's calls are open.</summary>
    public bool IsWaitingForTurn => (_bits & AwaitsTurnBit) != 0;

    /// <summary>Whether it is a refused reply, and its call has failed with it.</summary>
    public bool FailedItsCall => (_bits & FailedCallBit) != 0;

    /// <summary>Whether nothing has happened yet, and the sender is to try again.</summary>
    public bool WillBeRepeated =>
        (_bits & AwaitsRoomBit) != 0
        || Refusal is Refusal.AttestationNeeded or Refusal.BehindSendWaitingForTurn or Refusal.BehindSendWaitingForRoom;

    /// <summary>Whether a receiver asked for metadata about the sending process.</summary>
    public bool UsedProcessMetadata => (_bits & ProcessMetadataBit) != 0;

    public static implicit operator SendResult(Refusal refusal) => new((uint)refusal);

    /// <summary>Combines this result with that of the next step. This result must not already hold a different refusal.</summary>
    public SendResult Then(SendResult next) => new(_bits | next._bits);
}
