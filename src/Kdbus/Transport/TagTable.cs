namespace Kdbus.Transport;

/// <summary>Who is woken by a completion.</summary>
internal enum WakeTarget
{
    /// <summary>The one who waits for that operation.</summary>
    Submitter,

    /// <summary>The queue of sends that are under way.</summary>
    SendQueue,

    /// <summary>All who wait for a message or on a lane.</summary>
    Receivers,
}

/// <summary>The owner of a tag.</summary>
internal interface ICompletionTarget
{
    WakeTarget WakeTarget { get; }

    /// <summary>Whether the broker may keep the operation waiting for a peer.</summary>
    bool MayWait { get; }

    /// <summary>
    /// Receives the outcome. It runs inside the completion pump, on any thread, and may take no lock but one of its own.
    /// </summary>
    void Complete(in Outcome outcome);
}

/// <summary>The tag of an operation, and the range of ring positions that its submissions take.</summary>
internal readonly record struct Ticket(uint Tag, uint Start, uint End);

/// <summary>
/// Lends each operation a tag, from its submission to its completion. The broker derives a wake-up bit from the tag, so a tag
/// is made of an index into this table and the number of that bit.
/// </summary>
internal sealed class TagTable
{
    /// <summary>The tag of all posted submissions, which is in no table.</summary>
    public const uint Posted = (Size * WakeBits) + ReceiversBit;

    private const int Size = ChannelLayout.PendingOperations;
    private const uint WakeBits = 30;
    private const uint ReceiversBit = WakeBits - 1;
    private const uint SendQueueBit = WakeBits - 2;

    // Tags kept back, so that operations that wait for a peer cannot block all other commands.
    private const int ReservedTags = 16;

    private readonly (ICompletionTarget? Target, uint Start)[] _owners = new (ICompletionTarget?, uint)[Size];
    private readonly uint[] _free = [.. Enumerable.Range(0, Size).Reverse().Select(index => (uint)index)];
    private SpinLock _lock = new(enableThreadOwnerTracking: false);
    private volatile int _freeCount = Size;

    public static WakeReasons ReceiversReason => ChannelLayout.WakeReasonOf(ReceiversBit);

    public static WakeReasons SendQueueReason => ChannelLayout.WakeReasonOf(SendQueueBit);

    /// <summary>How many more operations may wait for a peer. It can be negative.</summary>
    public int FreeForWaits => _freeCount - ReservedTags;

    public bool HasTagFor(ICompletionTarget target) => (target.MayWait ? FreeForWaits : _freeCount) > 0;

    /// <summary>
    /// Lends a tag to a target. The caller holds the lock of the submission queue, and has checked <see cref="HasTagFor"/>.
    /// </summary>
    public uint Lend(ICompletionTarget target, uint start)
    {
        Enter();
        uint index = _free[--_freeCount];
        _owners[index] = (target, start);
        _lock.Exit(useMemoryBarrier: false);
        return (index * WakeBits) + target.WakeTarget switch
        {
            WakeTarget.SendQueue => SendQueueBit,
            WakeTarget.Receivers => ReceiversBit,
            _ => index % SendQueueBit,
        };
    }

    /// <summary>Finds whom a completion is for, and takes the tag back unless another completion follows.</summary>
    public ICompletionTarget? Resolve(in Completion completion)
    {
        uint index = completion.Tag / WakeBits;
        Enter();
        ICompletionTarget? target = index < Size ? _owners[index].Target : null;
        if (target is not null && (completion.Flags & CompletionFlags.Interim) == 0)
        {
            _owners[index] = default;
            _free[_freeCount++] = index;
        }
        _lock.Exit(useMemoryBarrier: false);
        return target;
    }

    /// <summary>
    /// Whether the operation still has its tag. While the submission queue is locked, the tag cannot be lent to another.
    /// </summary>
    public bool IsOpen(in Ticket ticket)
    {
        Enter();
        (ICompletionTarget? target, uint start) = _owners[ticket.Tag / WakeBits];
        _lock.Exit(useMemoryBarrier: false);
        return target is not null && start == ticket.Start;
    }

    private void Enter()
    {
        bool taken = false;
        _lock.Enter(ref taken);
    }
}
