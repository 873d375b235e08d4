using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>The bell of a lane of the second revision: a descriptor to ring the peer, and one for the event loop.</summary>
internal sealed class DescriptorBell : LaneBell, IEventTarget
{
    private readonly SafeFileHandle _ringing;
    private readonly SafeFileHandle _listening;
    private readonly EventWatch _watch;
    private bool _isDisposed;

    private DescriptorBell(LaneSet set, SafeFileHandle ringing, SafeFileHandle listening)
        : base(set) =>
        (_ringing, _listening, _watch) = (ringing, listening, EventLoop.Shared.NewWatch(this));

    ~DescriptorBell() => Dispose();

    /// <summary>
    /// Takes over the descriptors and starts to listen. It declines once the process has used half of its descriptors, so that
    /// lanes never take those that the program needs.
    /// </summary>
    public static DescriptorBell? TryStart(LaneSet set, SafeFileHandle ringing, SafeFileHandle listening)
    {
        var bell = new DescriptorBell(set, ringing, listening);
        const PollEvents EachRing = PollEvents.Readable | PollEvents.EdgeTriggered;
        if ((ulong)listening.AsDescriptor().Number < CurrentProcess.DescriptorLimit.Soft / 2
            && !EventLoop.Shared.TryAdd(bell._watch, listening.AsDescriptor(), EachRing).Failed)
        {
            return bell;
        }
        bell.Dispose();
        return null;
    }

    public override void Ring()
    {
        if (!_isDisposed)
            new EventFd(_ringing.AsDescriptor()).Signal();
    }

    public void OnEvents(PollEvents events) => OnRung();

    public void OnAlarm()
    {
    }

    public override void Dispose()
    {
        if (_isDisposed)
            return;
        _isDisposed = true;
        EventLoop.Shared.Remove(_watch, _listening.AsDescriptor());
        _ringing.Dispose();
        _listening.Dispose();
        GC.SuppressFinalize(this);
    }

    protected override void AskPeer(LaneRing ring) => ring.RequestBell();
}
