using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace Kdbus.Messages;

/// <summary>The owner of the memory that a <see cref="Lease"/> refers to. It need not be a pool.</summary>
internal interface ILender
{
    /// <summary>Ends the lease if it still has this version, and does nothing otherwise.</summary>
    void Return(Lease lease, long version);
}

/// <summary>A lane, as the messages that came by it know it.</summary>
internal interface ILane
{
    ConnectionId Peer { get; }
}

/// <summary>A payload that is not in its message's memory, and is fetched when it is first read.</summary>
internal interface IDeferredPayload
{
    ReadOnlySpan<byte> Read();
}

/// <summary>
/// The memory and descriptors of one received message or query result. Leases are reused, so each use has a version by which a
/// disposed <see cref="Message"/> is told apart from the current one.
/// </summary>
internal sealed class Lease(ILender lender, IReceivingConnection connection)
{
    private PayloadViews? _views;

    public ILender Lender => lender;

    public IReceivingConnection Connection => connection;

    public long Version { get; private set; }

    public Mapping Memory { get; private set; }

    public bool ReplyNeedsAttestation { get; private set; }

    /// <summary>The handles that the descriptor numbers in the message refer to.</summary>
    public SafeFileHandle[]? Handles { get; set; }

    /// <summary>The lane that the message came by, or null if it came through the broker.</summary>
    public ILane? Lane { get; set; }

    /// <summary>The buffer that holds the message, if it was copied and is not in the pool.</summary>
    public byte[]? OwnBuffer { get; init; }

    /// <summary>The whole payload, if it is known without reading the items.</summary>
    public Mapping PlainPayload { get; set; }

    /// <summary>If set, it has the bytes of the message's only part.</summary>
    public IDeferredPayload? Deferred { get; set; }

    /// <summary>The next in the lender's list of spare leases.</summary>
    public Lease? NextSpare { get; set; }

    public ref readonly MessageHeader Header => ref Memory.At<MessageHeader>(0);

    public ReadOnlySpan<byte> Items => Memory.Span(MessageHeader.Length, (int)Header.Size - MessageHeader.Length);

    public PayloadViews Views => LazyInitializer.EnsureInitialized(ref _views, static () => new PayloadViews());

    public void Begin(Mapping memory, bool replyNeedsAttestation) =>
        (Memory, ReplyNeedsAttestation) = (memory, replyNeedsAttestation);

    /// <summary>Invalidates the lease, and hands over what the caller must close once it holds no lock.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public (SafeFileHandle[]? Handles, PayloadViews? Views) End()
    {
        Version++;
        (SafeFileHandle[]? Handles, PayloadViews? Views) held = (Handles, _views);
        (Handles, _views) = (null, null);
        return held;
    }

    /// <summary>Returns the descriptor with that number, or null if it was not delivered.</summary>
    public SafeFileHandle? HandleAt(int number) =>
        Deferred is not null && number == 0 ? Views.MakeMemfd(this, Deferred)
        : Handles is { } handles && (uint)number < handles.Length ? handles[number]
        : null;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lease Check(Lease? lease, long version)
    {
        if (lease is null || lease.Version != version)
            ThrowDisposed();
        return lease;
    }

    [DoesNotReturn]
    private static void ThrowDisposed() =>
        throw new ObjectDisposedException(nameof(Message), "The message has been disposed, or was never received.");
}
