namespace Kdbus.Linux;

/// <summary>
/// A thread that is briefly traced with ptrace. Only the thread that seized it may use this, and must be free to block.
/// </summary>
internal sealed unsafe class Tracee : IDisposable
{
    private const int GetRegisters = 12;
    private const int SetRegisters = 13;
    private const int Detach = 17;
    private const int RunToSystemCall = 24;
    private const int Seize = 0x4206;
    private const int Interrupt = 0x4207;
    private const int GetSignalMask = 0x420A;
    private const int SetSignalMask = 0x420B;
    private const int MarkSystemCallStops = 1;
    private const int SystemCallStop = 0x85;

    private readonly int _id;
    private Registers _saved;
    private ulong _signalMask;
    private bool _hasSavedState;
    private bool _wasToldToStop;

    private Tracee(int id) => _id = id;

    /// <summary>
    /// Seizes a thread and makes it stop as soon as it leaves the kernel. Until then it looks as if it had a signal pending.
    /// </summary>
    public static SystemResult Catch(int threadId, out Tracee? tracee)
    {
        var result = SystemResult.Of(Libc.ptrace(Seize, threadId, 0, MarkSystemCallStops));
        if (!result.Failed)
            result = SystemResult.Of(Libc.ptrace(Interrupt, threadId, 0, 0));
        tracee = result.Failed ? null : new Tracee(threadId);
        return result;
    }

    /// <summary>Waits until the thread has stopped. Returns false if it died.</summary>
    public bool WaitUntilCaught() => WaitForStop() is not null;

    /// <summary>
    /// Makes the stopped thread run a system call, with its signals blocked. Returns the raw result, or null if it died.
    /// </summary>
    public long? Call(uint number, params ReadOnlySpan<ulong> arguments)
    {
        if (!_hasSavedState)
            SaveState();
        Registers registers = _saved.ForCall(number, arguments);
        _ = Libc.ptrace(SetRegisters, _id, 0, (nint)(&registers));

        // One stop on the way into the call, and one on the way out.
        for (int stops = 0; stops < 2;)
        {
            if (Libc.ptrace(RunToSystemCall, _id, 0, 0) != 0 || WaitForStop() is not int status)
                return null;
            stops += status == SystemCallStop ? 1 : 0;
            _wasToldToStop |= status == (int)UnixSignal.Stop;
        }
        _ = Libc.ptrace(GetRegisters, _id, 0, (nint)(&registers));
        return registers.Result;
    }

    /// <summary>After <see cref="Call"/>: sets what the system call in which the thread was caught returns.</summary>
    public void SetResult(long result) => _saved.Result = result;

    public void Dispose()
    {
        if (_hasSavedState)
        {
            (Registers registers, ulong mask) = (_saved, _signalMask);
            _ = Libc.ptrace(SetRegisters, _id, 0, (nint)(&registers));
            _ = Libc.ptrace(SetSignalMask, _id, sizeof(ulong), (nint)(&mask));
        }
        _ = Libc.ptrace(Detach, _id, 0, _wasToldToStop ? (nint)UnixSignal.Stop : 0);
    }

    private void SaveState()
    {
        Registers registers = default;
        (ulong mask, ulong everything) = (0, ulong.MaxValue);
        _ = Libc.ptrace(GetRegisters, _id, 0, (nint)(&registers));
        _ = Libc.ptrace(GetSignalMask, _id, sizeof(ulong), (nint)(&mask));
        _ = Libc.ptrace(SetSignalMask, _id, sizeof(ulong), (nint)(&everything));
        (_saved, _signalMask, _hasSavedState) = (registers, mask, true);
    }

    private int? WaitForStop() => ChildEvent.TryPeek(_id, out ChildEvent change) && change.IsStop ? change.Status : null;
}
