using Kdbus.Broker.Loop;
using Kdbus.Broker.Memory;
using Kdbus.Core.Pools;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Answers mmap of a handle. Seccomp cannot change the arguments of a call, so the thread is given the pool's memfd, caught
/// on its way out of the call, and made to map that memfd and close it.
/// </summary>
internal static class PoolMapper
{
    private const ulong WriteProtection = 2;

    public static void Start(EventLoop loop, Supervisor supervisor, TrappedCall call, IoctlHandle handle)
    {
        Descriptor pool = Descriptor.None;
        Errno refusal = handle.Inbox is not PoolInbox inbox ? Errno.EBADFD
            : (call.Arguments[2] & WriteProtection) != 0 ? Errno.EPERM
            : call.Arguments[1] > (ulong)inbox.Pool.Size ? Errno.EFAULT
            : ((PoolMemory)inbox.Pool.Memory).File.Duplicate(out pool).Failed ? Errno.ENOMEM
            : Errno.None;
        if (refusal != Errno.None)
        {
            supervisor.Listener.Answer(call.Id, (int)refusal);
            return;
        }

        bool isStarted = TracerThread.TryStart(supervisor, listener =>
        {
            if (Tracee.Catch(call.ThreadId, out Tracee? tracee).Failed)
                Refuse(loop, supervisor, listener, call);
            else
                Map(listener, call, tracee!, pool);
            tracee?.Dispose();
            pool.Close();
        });
        if (isStarted)
            return;
        pool.Close();
        supervisor.Listener.Answer(call.Id, (int)Errno.ENOMEM);
    }

    private static void Map(SeccompListener listener, in TrappedCall call, Tracee tracee, Descriptor pool)
    {
        SystemResult installed = listener.Install(call.Id, pool, closeOnExec: true);
        listener.Answer(call.Id, (int)(installed.Failed ? Errno.ENOMEM : Errno.EINTR));
        if (!tracee.WaitUntilCaught() || installed.Failed)
            return;

        CallArguments arguments = call.Arguments;
        arguments[4] = ((ulong)TrapRules.PassMark << 32) | (uint)installed.Count;
        if (tracee.Call(X64.MapCall, arguments) is not long result)
            return;
        tracee.Call(X64.CloseCall, (ulong)installed.Count);
        tracee.SetResult(result);
    }

    private static void Refuse(EventLoop loop, Supervisor supervisor, SeccompListener listener, TrappedCall call)
    {
        using var thread = ProcDirectory.Open(call.ThreadId);
        bool isTraced = new ProcStatus(thread.Read("status"u8, new byte[4096])).TracerId != 0;
        if (!listener.IsHeld(call.Id))
            return;

        // Logged before the answer, after which the program may well exit and take the broker with it.
        loop.Post(() =>
        {
            supervisor.LogProblem(call.ThreadId, isTraced ? IoctlProblems.DebuggerAttached : IoctlProblems.PtraceForbidden);
            supervisor.Listener.Answer(call.Id, (int)Errno.EPERM);
        });
    }
}
