using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;

namespace Kdbus.Broker.Loop;

/// <summary>Work that was deferred: a source to poll, or if that is null, the held events of a watched descriptor.</summary>
internal readonly record struct Turn(IPolledSource? Source, ulong Token);

/// <summary>Times the loop's turns for the <see cref="FairScheduler"/>, and queues those that it defers, by account.</summary>
internal sealed class TurnQueue
{
    private readonly FairScheduler _scheduler = new();
    private readonly List<(TimeShare Share, Queue<Turn> Turns)> _deferred = [];
    private readonly ObjectPool<Queue<Turn>> _spareQueues = new();
    private (TimeShare? Share, ulong Cost) _costliest;
    private TimeShare? _running;
    private ulong _start;

    public bool IsShared => _scheduler.IsShared;

    public bool HasDeferred => _deferred.Count > 0;

    /// <summary>The time from which one of the waiting turns could be taken.</summary>
    public ulong NextDue
    {
        get
        {
            ulong due = Clock.Never;
            foreach ((TimeShare share, _) in _deferred)
                due = Math.Min(due, _scheduler.PausedUntil(share));
            return due;
        }
    }

    public void BeginRound() => _scheduler.BeginRound();

    /// <summary>Begins a turn, or returns false if it must be deferred. A turn that has no account is never deferred.</summary>
    public bool TryBegin(Account? account, ulong now)
    {
        if (account is null)
            return true;
        if (QueueOf(account.Time) is not null || !_scheduler.TryAdmit(account.Time, now))
            return false;
        if (_scheduler.IsShared)
            Begin(account.Time);
        return true;
    }

    public void Defer(Account account, Turn turn)
    {
        if (QueueOf(account.Time) is not Queue<Turn> queue)
            _deferred.Add((account.Time, queue = _spareQueues.Rent()));
        queue.Enqueue(turn);
    }

    /// <summary>Begins a deferred turn whose account may run again, if there is one.</summary>
    public bool TryBeginDeferred(out Turn turn)
    {
        for (int i = 0; i < _deferred.Count; i++)
        {
            (TimeShare share, Queue<Turn> queue) = _deferred[i];
            if (!_scheduler.TryAdmit(share, Clock.Monotonic))
                continue;
            turn = queue.Dequeue();
            if (queue.Count == 0)
            {
                _spareQueues.Return(queue);
                _deferred.RemoveAt(i);
            }
            Begin(share);
            return true;
        }
        turn = default;
        return false;
    }

    /// <summary>
    /// Begins to time a flush. It serves all turns of a round at once, so the costliest of them is charged for it.
    /// </summary>
    public void BeginFlush(bool hasOutput)
    {
        if (hasOutput && _costliest.Share is TimeShare share)
            Begin(share);
    }

    public void EndFlush()
    {
        End(worked: true);
        _costliest = default;
    }

    /// <summary>Ends the running turn, and charges its time if it did any work.</summary>
    public void End(bool worked)
    {
        if (_running is not TimeShare share)
            return;
        _running = null;
        if (!worked)
            return;
        ulong end = Clock.Monotonic;
        _scheduler.Charge(share, _start, end);
        if (end - _start >= _costliest.Cost)
            _costliest = (share, end - _start);
    }

    private void Begin(TimeShare share) => (_running, _start) = (share, Clock.Monotonic);

    private Queue<Turn>? QueueOf(TimeShare share)
    {
        foreach ((TimeShare waiting, Queue<Turn> queue) in _deferred)
        {
            if (waiting == share)
                return queue;
        }
        return null;
    }
}
