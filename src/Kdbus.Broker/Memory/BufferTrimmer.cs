using Kdbus.Broker.Loop;
using Kdbus.Core.Collections;

namespace Kdbus.Broker.Memory;

/// <summary>Holds spare objects that can be dropped at any time.</summary>
internal interface ISpareMemory
{
    void DropSpares();
}

/// <summary>Frees the spare buffers of a domain once a burst of large messages is over.</summary>
internal sealed class BufferTrimmer : ITimerTarget
{
    private const long TrimThresholdBytes = 4 << 20;

    private static readonly TimeSpan IdleTime = TimeSpan.FromSeconds(5);

    private readonly BufferPool _buffers;
    private readonly LoopTimer _timer;
    private readonly List<ISpareMemory> _otherSpares = [];
    private readonly bool _mayCollect;
    private bool _wasBusy;

    /// <summary><paramref name="mayCollect"/> is false inside another program, whose threads a collection would stop.</summary>
    public BufferTrimmer(EventLoop loop, BufferPool buffers, bool mayCollect) =>
        (_buffers, _timer, _mayCollect) = (buffers, new LoopTimer(loop, this), mayCollect);

    /// <summary>Returns all unused memory to the system. A broker that allocates nothing would never collect by itself.</summary>
    public static void CollectGarbage() =>
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);

    /// <summary>Adds spare memory that is to be dropped together with the buffers.</summary>
    public void Add(ISpareMemory spares) => _otherSpares.Add(spares);

    /// <summary>Arranges to free the spare buffers, if they are large, after some seconds that were not busy.</summary>
    public void TrimWhenIdle(bool isBusy)
    {
        _wasBusy |= isBusy;
        if (_buffers.AllocatedBytes > TrimThresholdBytes && !_timer.IsSet)
            _timer.Set(IdleTime);
    }

    public void OnTimer()
    {
        if (_wasBusy)
        {
            _wasBusy = false;
            _timer.Set(IdleTime);
            return;
        }

        _buffers.Clear();
        foreach (ISpareMemory spares in _otherSpares)
            spares.DropSpares();
        if (_mayCollect)
            CollectGarbage();
    }
}
