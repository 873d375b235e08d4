namespace Kdbus.Linux;

/// <summary>Keeps descendants whose parents have exited as our own, since Yama lets us look into descendants only.</summary>
internal static unsafe class Orphans
{
    private const int SetChildSubreaper = 36;
    private const int DontWaitAnyKind = 1 | 0x40000000;

    public static void Adopt() => _ = Libc.prctl(SetChildSubreaper, 1, 0, 0, 0);

    /// <summary>Reaps each child that exits, until it is the one that somebody else waits for.</summary>
    public static void ReapUntilExitOf(int childId)
    {
        while (ChildEvent.TryPeek(null, out ChildEvent change) && (change.IsStop || change.Id != childId))
        {
            // A stop is its tracer's business, and will be over in a moment.
            _ = change.IsStop ? Libc.sched_yield() : Libc.waitpid(change.Id, null, DontWaitAnyKind);
        }
    }
}
