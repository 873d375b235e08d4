using Kdbus.Events;

namespace Kdbus.Transport;

/// <summary>Lets threads wait on a channel: they spin while that has been paying off, and then sleep on its futex.</summary>
internal sealed class BlockingWaiters(Channel channel, bool spin)
{
    // Each word adds to the cost of a sleep.
    private const int PeerFutexes = 16;

    private readonly Spinner _spinner = new(spin);

    // Cached here, since a lambda in Sleep would be allocated at the first sleep on each type of condition, long after warm-up.
    private readonly Action<object?> _wakeAll = static waiters => ((BlockingWaiters)waiters!).WakeAll();

    public Spinner Spinner => _spinner;

    /// <summary>Returns when the condition is met, the channel closes, the deadline passes or the token is cancelled.</summary>
    public void Wait<T>(T condition, ulong deadline, CancellationToken cancellation, ulong extraSpinNanoseconds = 0)
        where T : IWakeCondition
    {
        if (channel.IsWaitOver(condition, cancellation))
            return;
        for (Spinner.Spin attempt = _spinner.Start(extraSpinNanoseconds); _spinner.Continue(ref attempt);)
        {
            if (channel.IsWaitOver(condition, cancellation))
                return;
        }

        Sleep(condition, deadline, cancellation);
    }

    /// <summary>Like <see cref="Wait"/>, but sleeps without spinning first.</summary>
    public void Sleep<T>(T condition, ulong deadline, CancellationToken cancellation) where T : IWakeCondition
    {
        ChannelMemory memory = channel.Memory;
        Span<FutexWaiter> waiters = stackalloc FutexWaiter[1 + PeerFutexes];
        using CancellationTokenRegistration registration = cancellation.UnsafeRegister(_wakeAll, this);
        while (!channel.IsWaitOver(condition, cancellation) && !Deadline.HasPassed(deadline))
        {
            uint sequence = Volatile.Read(ref memory.Header.WakeSequence);
            WakeReasons reasons = condition.Reasons;
            Interlocked.Or(ref memory.FutexSleepers, (uint)reasons);
            waiters[0] = FutexWaiter.For(ref memory.Header.WakeSequence, sequence);
            int lanes = !typeof(T).IsValueType && condition is IPeerCondition byPeer ? byPeer.ArmForThread(waiters[1..]) : 0;
            if (channel.IsWaitOver(condition, cancellation))
                break;
            if ((condition.Reasons & ~reasons) != 0)
                continue;
            if (lanes > 0)
                Futex.WaitForAny(waiters[..(1 + lanes)], deadline);
            else
                Futex.Wait(ref memory.Header.WakeSequence, sequence, (uint)reasons, deadline);
        }
        GC.KeepAlive(memory);
    }

    public void WakeAll()
    {
        Interlocked.Increment(ref channel.Memory.Header.WakeSequence);
        Futex.Wake(ref channel.Memory.Header.WakeSequence, (uint)WakeReasons.All);
        GC.KeepAlive(channel);
    }
}
