using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Pools;
using Kdbus.Core.State;

namespace Kdbus.Broker.Ioctl;

/// <summary>A thread that is held in a synchronous SEND.</summary>
internal readonly record struct Waiter(TrapId Trap, int ThreadId, ulong CommandAddress);

/// <summary>
/// One synchronous call. The kernel lets only a fatal signal wake a thread whose trapped call is unanswered, and does not
/// report other signals. So a timer checks for them: soon at first, and then less often.
/// </summary>
internal sealed class SyncCall : ITimerTarget
{
    private static readonly TimeSpan FirstCheckInterval = TimeSpan.FromMilliseconds(4);
    private static readonly TimeSpan MaxCheckInterval = TimeSpan.FromMilliseconds(32);

    private readonly ProcessInspector _inspector;
    private readonly Supervisor _supervisor;
    private readonly SyncCalls _owner;
    private readonly LoopTimer _signalCheck;
    private CancelWatch? _cancel;
    private TimeSpan _interval;

    public SyncCall(EventLoop loop, ProcessInspector inspector, Supervisor supervisor, SyncCalls owner) =>
        (_inspector, _supervisor, _owner, _signalCheck) = (inspector, supervisor, owner, new LoopTimer(loop, this));

    public WaitToken Token { get; set; }

    public ulong Cookie { get; set; }

    /// <summary>Null while the call is interrupted.</summary>
    public Waiter? Waiter { get; private set; }

    public Refusal? Outcome { get; set; }

    public QueuedMessage? Reply { get; set; }

    public void BeginWait(Waiter waiter, CancelWatch? cancel)
    {
        (Waiter, _cancel) = (waiter, cancel);
        _signalCheck.Set(_interval = FirstCheckInterval);
    }

    public void EndWait()
    {
        _signalCheck.Cancel();
        _cancel?.Close();
        (Waiter, _cancel) = (null, null);
    }

    public void OnTimer()
    {
        Waiter waiter = Waiter!.Value;
        using var thread = ProcDirectory.Open(waiter.ThreadId);
        ProcStatus status = _inspector.ReadStatus(thread);
        if (!_supervisor.Listener.IsHeld(waiter.Trap))
        {
            _owner.Abandon(this);
        }
        else if (status.ThreadSignals != 0 || (status.ProcessSignals != 0 && status.ThreadCount == 1))
        {
            EndWait();
            _supervisor.Listener.Answer(waiter.Trap, SeccompListener.RestartOrInterrupt);
        }
        else if (status.ProcessSignals != 0)
        {
            EndWait();
            if (!TracerThread.TryStart(_supervisor, listener => InterruptWithPtrace(listener, waiter)))
                _supervisor.Listener.Answer(waiter.Trap, (int)Errno.EINTR);
        }
        else
        {
            _signalCheck.Set(_interval = _interval < MaxCheckInterval ? _interval * 2 : MaxCheckInterval);
        }
    }

    /// <summary>
    /// Interrupts a thread of a process that has several. The kernel may have picked another thread for the signal, and then
    /// this one would see the answer as errno 512. Stopping it with ptrace sends it through signal handling in any case: it
    /// takes the signal or restarts.
    /// </summary>
    private static void InterruptWithPtrace(SeccompListener listener, Waiter waiter)
    {
        Tracee.Catch(waiter.ThreadId, out Tracee? caught);
        using Tracee? tracee = caught;
        listener.Answer(waiter.Trap, tracee is null ? (int)Errno.EINTR : SeccompListener.RestartOrInterrupt);
        tracee?.WaitUntilCaught();
    }
}
