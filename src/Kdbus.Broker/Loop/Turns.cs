using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;

namespace Kdbus.Broker.Loop;

/// <summary>Work that was put off: a source to poll, or with none the held events of a watched descriptor.</summary>
internal readonly record struct Turn(IPolledSource? Source, ulong Token);

/// <summary>Times the loop's turns for the <see cref="FairScheduler"/>, and keeps in line those that it puts off.</summary>
internal sealed class Turns
{
    private readonly FairScheduler _pacer = new();
    private readonly List<(TimeShare Share, Queue<Turn> Line)> _lines = [];
    private readonly ObjectPool<Queue<Turn>> _spareLines = new();
    private (TimeShare? Share, ulong Cost) _costliest;
    private TimeShare? _running;
    private ulong _start;

    public bool AreShared => _pacer.IsShared;

    public bool AreWaiting => _lines.Count > 0;

    /// <summary>The time from which one of the waiting turns could be taken.</summary>
    public ulong NextDue
    {
        get
        {
            ulong due = Clock.Never;
            foreach ((TimeShare share, _) in _lines)
                due = Math.Min(due, _pacer.HeldUntil(share));
            return due;
        }
    }

    public void BeginRound() => _pacer.BeginRound();

    /// <summary>False if the turn must be put off. Work that nobody pays for never is.</summary>
    public bool TryBegin(Account? payer, ulong now)
    {
        if (payer is null)
            return true;
        if (LineOf(payer.Time) is not null || !_pacer.TryAdmit(payer.Time, now))
            return false;
        if (_pacer.IsShared)
            Begin(payer.Time);
        return true;
    }

    public void PutOff(Account payer, Turn turn)
    {
        if (LineOf(payer.Time) is not Queue<Turn> line)
            _lines.Add((payer.Time, line = _spareLines.Rent()));
        line.Enqueue(turn);
    }

    public bool TryBeginWaiting(out Turn turn)
    {
        for (int i = 0; i < _lines.Count; i++)
        {
            (TimeShare share, Queue<Turn> line) = _lines[i];
            if (!_pacer.TryAdmit(share, Clock.Monotonic))
                continue;
            turn = line.Dequeue();
            if (line.Count == 0)
            {
                _spareLines.Return(line);
                _lines.RemoveAt(i);
            }
            Begin(share);
            return true;
        }
        turn = default;
        return false;
    }

    /// <summary>A flush serves all turns of a round at once, so the costliest of them pays for it.</summary>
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

    public void End(bool worked)
    {
        if (_running is not TimeShare share)
            return;
        _running = null;
        if (!worked)
            return;
        ulong end = Clock.Monotonic;
        _pacer.Charge(share, _start, end);
        if (end - _start >= _costliest.Cost)
            _costliest = (share, end - _start);
    }

    private void Begin(TimeShare share) => (_running, _start) = (share, Clock.Monotonic);

    private Queue<Turn>? LineOf(TimeShare share)
    {
        foreach ((TimeShare waiting, Queue<Turn> line) in _lines)
        {
            if (waiting == share)
                return line;
        }
        return null;
    }
}
