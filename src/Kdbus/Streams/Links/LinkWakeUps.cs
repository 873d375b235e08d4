using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Streams.Links;

/// <summary>
/// How one end of a link sleeps, and wakes the other. A thread sleeps on a futex in the link, and a task on a bell. Only the two
/// ends share these, so neither can silence anybody else. The lock of its port guards it.
/// </summary>
internal sealed class LinkWakeUps : IEventTarget, IDisposable
{
    private readonly Channel _channel;
    private readonly Mapping _link;
    private readonly bool _isPublisher;
    private readonly SafeFileHandle? _ringing;
    private readonly SafeFileHandle? _listening;
    private readonly EventWatch? _watch;

    /// <summary>Takes over the descriptors, unless it throws. An end that never waits has no listening one.</summary>
    public LinkWakeUps(Channel channel, Mapping link, bool isPublisher, SafeFileHandle? ringing, SafeFileHandle? listening)
    {
        (_channel, _link, _isPublisher, _ringing, _listening) = (channel, link, isPublisher, ringing, listening);
        if (listening is null)
            return;
        _watch = EventLoop.Shared.NewWatch(this);
        const PollEvents EachRing = PollEvents.Readable | PollEvents.EdgeTriggered;
        SystemResult added = EventLoop.Shared.TryAdd(_watch, listening.AsDescriptor(), EachRing);
        BusException.ThrowIfFailed(added, "watch the bell of a stream");
    }

    private ref LinkSleepers Own => ref SleepersOf(_isPublisher);

    /// <inheritdoc cref="IPeerCondition.ArmForThread"/>
    public int ArmForThread(Span<FutexWaiter> waiters)
    {
        if (!Futex.CanWaitForSeveral)
        {
            ArmForTasks();
            return 0;
        }
        waiters[0] = FutexWaiter.For(ref Own.WakeSequence, Volatile.Read(ref Own.WakeSequence));
        Interlocked.Exchange(ref Own.WantsFutex, 1);
        return 1;
    }

    public void ArmForTasks() => Interlocked.Exchange(ref Own.WantsBell, 1);

    /// <summary>
    /// Wakes the other end if it has asked for that. The caller has published its change and made a full fence.
    /// </summary>
    public void WakePeer()
    {
        ref LinkSleepers peer = ref SleepersOf(!_isPublisher);
        if (Volatile.Read(ref peer.WantsFutex) != 0)
        {
            Volatile.Write(ref peer.WantsFutex, 0);
            Interlocked.Increment(ref peer.WakeSequence);
            Futex.Wake(ref peer.WakeSequence, uint.MaxValue);
        }
        if (Volatile.Read(ref peer.WantsBell) != 0 && _ringing is not null)
        {
            Interlocked.Exchange(ref peer.WantsBell, 0);
            new EventFd(_ringing.AsDescriptor()).Signal();
        }
    }

    public void OnEvents(PollEvents events)
    {
        if (!Futex.CanWaitForSeveral)
            _channel.Threads.WakeAll();
        _channel.Tasks.Execute();
    }

    public void OnAlarm()
    {
    }

    public void Dispose()
    {
        if (_watch is not null)
            EventLoop.Shared.Remove(_watch, _listening!.AsDescriptor());
        _ringing?.Dispose();
        _listening?.Dispose();
    }

    private ref LinkSleepers SleepersOf(bool publisher)
    {
        ref LinkHeader header = ref _link.At<LinkHeader>(0);
        return ref publisher ? ref header.Publisher : ref header.Subscriber;
    }
}
