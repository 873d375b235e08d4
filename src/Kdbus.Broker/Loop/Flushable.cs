namespace Kdbus.Broker.Loop;

/// <summary>Has output that is best sent once, after a whole round of work.</summary>
internal abstract class Flushable(EventLoop loop)
{
    protected EventLoop Loop { get; } = loop;

    /// <summary>While this is set, <see cref="FlushLater"/> does nothing. <see cref="Flush"/> must clear it.</summary>
    protected bool IsFlushPending { get; set; }

    /// <summary>Schedules one call of <see cref="Flush"/> for the end of this round.</summary>
    public void FlushLater()
    {
        if (!IsFlushPending)
            Loop.FlushLater(this);
        IsFlushPending = true;
    }

    public abstract void Flush();
}
