using System.Collections.Concurrent;

namespace Kdbus.Polling;

/// <summary>
/// The work of the <see cref="Poller"/> on a thread of the pool: it polls the waits that were recently busy, and runs their
/// continuations one after another. It ends when it has nothing left that is worth polling for.
/// </summary>
internal sealed class PollingRun(Poller poller) : IThreadPoolWorkItem
{
    // Waits are left to the event loop once they have been idle for this long, and for this many passes.
    private const ulong IdleNanoseconds = 200_000;
    private const ulong MaxCreditNanoseconds = 1_500_000;
    private const int IdlePasses = 8;

    // Continuations that take longer than this on average are worth a thread each.
    private const ulong ShortContinuationNanoseconds = 5_000;

    // A continuation that takes this long delays the other waits by more than polling saves them.
    private const ulong LongContinuationNanoseconds = 200_000;
    private const ulong GiveWayEveryNanoseconds = 50_000;

    [ThreadStatic]
    private static bool _isOnThisThread;

    private readonly ConcurrentQueue<IReadyTask> _ready = new();
    private readonly List<Polled> _polled = [];
    private ulong _averageContinuation;

    // Time spent on short continuations, less a quarter of the time spent waiting for them. A busy run may poll for this much
    // longer, since arming and waking all its busy lanes would cost more than a hiccup of a peer lasts.
    private ulong _credit;
    private ulong _spinStart;

    /// <summary>Whether the caller is a continuation that a run is running.</summary>
    public static bool IsOnThisThread => _isOnThisThread;

    public void Execute()
    {
        _isOnThisThread = true;
        bool hasEnded = RunUntilPoolHasOtherWork();
        _isOnThisThread = false;
        if (!hasEnded)
        {
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
            return;
        }
        _polled.Clear();
        _credit = 0;
        poller.Recycle(this);
    }

    public void HandReadyTasksToPool()
    {
        while (_ready.TryDequeue(out IReadyTask? task))
            task.Complete(inline: false);
    }

    /// <summary>Returns true if the run has ended, and false if it is to go on after the pool's other work.</summary>
    private bool RunUntilPoolHasOtherWork()
    {
        Spinner.Spin? spin = null;
        ulong now = Clock.Monotonic;
        for (ulong nextGiveWay = now + GiveWayEveryNanoseconds; poller.IsCurrent(this); now = Clock.Monotonic)
        {
            poller.NoteProgress();
            if (PollAll(now, out bool hasWaiters))
            {
                if (spin is not null)
                    _credit -= Math.Min(_credit, (now - _spinStart) / 4);
                RunReadyTasks(now);
                spin = null;
            }
            else if (!hasWaiters || !ContinueSpin(ref spin, now))
            {
                ReleaseAll();
                if (poller.TryEnd(this))
                    return true;
                spin = null;
            }

            if (now < nextGiveWay)
                continue;
            if (ThreadPool.PendingWorkItemCount > 0)
                return false;
            nextGiveWay = now + GiveWayEveryNanoseconds;
        }
        return true;
    }

    private bool ContinueSpin(ref Spinner.Spin? spin, ulong now)
    {
        if (spin is null)
            _spinStart = now;
        Spinner.Spin current = spin ?? poller.Spinner.Start(_credit);
        bool goesOn = poller.Spinner.Continue(ref current);
        spin = current;
        return goesOn;
    }

    /// <summary>Looks at all waits once. Returns whether any has ended.</summary>
    private bool PollAll(ulong now, out bool hasWaiters)
    {
        while (poller.TakeArrival(this) is IPolled arrival)
            _polled.Add(new Polled(arrival, now, 0));

        bool foundAny = hasWaiters = false;
        for (int i = _polled.Count - 1; i >= 0; i--)
        {
            (IPolled waits, ulong lastBusy, int idlePasses) = _polled[i];
            if (waits.Poll(new ReadyTasks(_ready), now))
            {
                (_polled[i], foundAny) = (new Polled(waits, now, 0), true);
            }
            else if (waits.PrefersSleep || (idlePasses >= IdlePasses && now - lastBusy > IdleNanoseconds + _credit))
            {
                _polled.RemoveAt(i);
                poller.Release(this, waits);
            }
            else
            {
                _polled[i] = new Polled(waits, lastBusy, idlePasses + 1);
                hasWaiters |= waits.HasWaiters;
            }
        }
        return foundAny;
    }

    private void RunReadyTasks(ulong start)
    {
        // The watchdog dismisses a run before it takes its ready tasks, so a task that it missed is not run inline here.
        Interlocked.MemoryBarrier();
        ulong count = 0;
        while (_ready.TryDequeue(out IReadyTask? task))
        {
            bool inline = poller.IsCurrent(this) && (_averageContinuation <= ShortContinuationNanoseconds || _ready.IsEmpty);
            task.Complete(inline);
            if (!inline)
                continue;
            count++;
            if (poller.IsCurrent(this))
                poller.NoteProgress();
        }
        if (count == 0)
            return;

        ulong each = (Clock.Monotonic - start) / count;
        _averageContinuation = ((7 * _averageContinuation) + Math.Min(each, 4 * ShortContinuationNanoseconds)) / 8;
        _credit = Math.Min(_credit + (count * Math.Min(each, ShortContinuationNanoseconds)), MaxCreditNanoseconds);
        if (each > LongContinuationNanoseconds)
            poller.Spinner.BackOff();
    }

    private void ReleaseAll()
    {
        foreach (Polled polled in _polled)
            poller.Release(this, polled.Waits);
        _polled.Clear();
    }

    private readonly record struct Polled(IPolled Waits, ulong LastBusy, int IdlePasses);
}
