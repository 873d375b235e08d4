namespace Kdbus.Linux;

/// <summary>
/// Whether a process is short of processor time, as its polling threads find out. A thread that yields to a busy one loses a
/// whole time slice, where a sleeping thread would be woken at once. A thread that polls under a CPU quota gets its whole group
/// throttled. Either shows as a long pause in which no thread of the process runs. An idle machine has such pauses too, so a
/// shortage begins only when they outweigh the time spent polling. It is then taken to last for a multiple of the
/// loss, which bounds the cost of finding out whether it is over. The state is only a hint, and so has no lock.
/// </summary>
internal sealed class ProcessorShortage
{
    private const ulong LongPauseNanoseconds = 1_000_000;
    private const ulong ToleratedLossNanoseconds = 8_000_000;
    private const ulong DurationPerLoss = 50;
    private const ulong MaxDurationNanoseconds = 2_000_000_000;

    // Polls are noted this seldom, so that threads which poll at the same time do not fight over the cache line.
    private const ulong NoteEveryNanoseconds = 60_000;

    private ulong _lastRunning;
    private ulong _lastPoll;
    private ulong _loss;
    private ulong _end;

    public static ProcessorShortage OfThisProcess { get; } = new();

    public bool IsOn(ulong now) => now < Volatile.Read(ref _end);

    /// <summary>Notes that a thread of the process runs, such as one that begins to wait.</summary>
    public void NoteRunning(ulong now)
    {
        if (now >= Volatile.Read(ref _lastRunning) + NoteEveryNanoseconds)
            Volatile.Write(ref _lastRunning, now);
    }

    /// <summary>Notes that a thread polls. Time spent so makes up for as much that was lost.</summary>
    public void NotePoll(ulong now)
    {
        if (now < Volatile.Read(ref _lastPoll) + NoteEveryNanoseconds)
            return;
        Volatile.Write(ref _lastPoll, now);
        NoteRunning(now);
        if (!IsOn(now))
            _loss = Math.Max(_loss, NoteEveryNanoseconds) - NoteEveryNanoseconds;
    }

    /// <summary>Notes the time between two polls of one thread, and returns whether it has begun a shortage.</summary>
    public bool NotePause(ulong start, ulong end)
    {
        ulong lostFrom = Math.Max(start, Volatile.Read(ref _lastRunning));
        NotePoll(end);
        if (end < lostFrom + LongPauseNanoseconds || IsOn(start))
            return false;

        ulong loss = _loss += end - lostFrom;
        if (loss <= ToleratedLossNanoseconds)
            return false;

        // Part of the loss stays, so that a lasting shortage is found again sooner.
        _loss = ToleratedLossNanoseconds / 2;
        Volatile.Write(ref _end, end + Math.Min(loss * DurationPerLoss, MaxDurationNanoseconds));
        return true;
    }
}
