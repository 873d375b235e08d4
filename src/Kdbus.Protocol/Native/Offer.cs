using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>
/// The state of an offer. Both sides leave <see cref="Open"/> by compare-and-swap, so a message is either received or moved,
/// never both.
/// </summary>
internal enum OfferState : uint
{
    Open = 1,
    Taken = 2,
    Withdrawn = 3,
}

[Flags]
internal enum OfferFlags : uint
{
    None = 0,

    /// <summary>The message has descriptors, which only a RECV command delivers.</summary>
    HasDescriptors = 1 << 0,

    /// <summary>The message is a call whose reply must be attested.</summary>
    AttestReply = 1 << 1,
}

/// <summary>Announces one queued message.</summary>
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal struct Offer
{
    public ulong Offset;
    public ulong Size;
    public OfferFlags Flags;
    public OfferState State;

    /// <summary>The CLOCK_MONOTONIC time at which the message was queued, or 0 if the receiver had no lane then.</summary>
    public ulong Stamp;
}
