using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

[Flags]
internal enum CompletionFlags : ushort
{
    None = 0,

    /// <summary>A receiver wanted the sender's process metadata, so the next send should be attested too.</summary>
    AttestationUsed = 1 << 0,

    /// <summary>The message handed over is a call whose reply must be attested.</summary>
    AttestReply = 1 << 1,

    /// <summary>The pool lies in the prepared memfd from here on.</summary>
    PoolSwitched = 1 << 2,

    /// <summary>
    /// An ordered send was held up or has stopped waiting, so the ordered submissions behind it are not run. The client must
    /// repeat them in the new epoch.
    /// </summary>
    NewEpoch = 1 << 3,

    /// <summary>An ordered send has begun to wait. Its tag stays in use, and its outcome follows.</summary>
    Interim = 1 << 4,

    /// <summary>
    /// A reply was refused, and its caller has been told, so it cannot be tried again. The caller's own completion has the flag
    /// if it gives the size of that reply.
    /// </summary>
    CallFailed = 1 << 5,
}

/// <summary>The outcome of a submission or of a batch.</summary>
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal struct Completion
{
    public uint Tag;
    public Refusal Refusal;

    /// <summary>The errno of the refusal, for clients that do not know the refusal's own number.</summary>
    public ushort Errno;
    public CompletionFlags Flags;

    /// <summary>If not 0, an attachment byte with this many descriptors is already on the socket.</summary>
    public ushort DescriptorCount;

    /// <summary>How many submissions of the batch succeeded.</summary>
    public uint Succeeded;

    /// <summary>The slice that a RECV or a synchronous SEND hands over. Its size is 0 if there is none.</summary>
    public ulong Offset;
    public ulong Size;

    /// <summary>The refusal, with the size and the limit if those caused it. They take the place of a slice's size.</summary>
    public readonly Excess Excess => new(Refusal, (uint)Size, (uint)(Size >> 32));

    public readonly Completion RefusedFor(Excess excess) =>
        this with { Refusal = excess.Refusal, Size = ((ulong)excess.Limit << 32) | excess.Size };
}
