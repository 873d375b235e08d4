namespace Kdbus.Linux;

/// <summary>Adopts descendants whose parents have exited, since Yama lets a process inspect only its own descendants.</summary>
internal static unsafe class Orphans
{
    private const int SetChildSubreaper = 36;
    private const int DontWaitAnyKind = 1 | 0x40000000;

    public static void Adopt() => _ = Libc.prctl(SetChildSubreaper, 1, 0, 0, 0);

    /// <summary>Reaps each child that exits, until the given child does. That one is left for its own waiter.</summary>
    public static void ReapUntilExitOf(int childId)
    {
        while (ChildEvent.TryPeek(null, out ChildEvent change) && (change.IsStop || change.Id != childId))
        {
            // A stop is for the tracer to handle and ends in a moment, so only yield.
            _ = change.IsStop ? Libc.sched_yield() : Libc.waitpid(change.Id, null, DontWaitAnyKind);
        }
    }
}
