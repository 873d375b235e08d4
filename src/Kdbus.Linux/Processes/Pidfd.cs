namespace Kdbus.Linux;

/// <summary>A descriptor for one process. It keeps referring to that process even if the process ID is reused.</summary>
internal readonly record struct Pidfd(Descriptor Descriptor)
{
    private const long SendSignalCall = 424;
    private const long OpenCall = 434;
    private const long CopyDescriptorCall = 438;
    private const int ThreadFlag = 0x80;
    private const uint GetInfoRequest = 0xC040FF0B;

    public bool HasExited => Descriptor.Poll(PollEvents.Readable, 0) != PollEvents.None;

    public static SystemResult Open(int processId, out Pidfd pidfd) => Open(processId, 0, out pidfd);

    /// <summary>Opens a pidfd for exactly one thread. Needs Linux 6.9.</summary>
    public static SystemResult OpenThreadOnly(int threadId, out Pidfd pidfd) => Open(threadId, ThreadFlag, out pidfd);

    /// <summary>
    /// Opens a pidfd for a thread. Before Linux 6.9 it opens the thread's process, which nearly always has the same descriptors.
    /// </summary>
    public static SystemResult OpenForThread(int threadId, out Pidfd pidfd)
    {
        SystemResult result = OpenThreadOnly(threadId, out pidfd);
        if (result.Error != SystemError.InvalidArgument)
            return result;
        using var thread = ProcDirectory.Open(threadId);
        return Open(new ProcStatus(thread.Read("status"u8, stackalloc byte[512])).ProcessId, out pidfd);
    }

    /// <summary>Reads the IDs that the thread has now. Needs Linux 6.13, and fails once the thread is gone.</summary>
    public unsafe bool TryReadInfo(out PidfdInfo info)
    {
        PidfdInfo read = default;
        bool failed = Descriptor.Control(GetInfoRequest, (nint)(&read)).Failed;
        info = read;
        return !failed && read.HasIds;
    }

    /// <summary>Duplicates one of the process's descriptors into this process.</summary>
    public SystemResult CopyDescriptor(int number, out Descriptor copy) =>
        SystemResult.Of(Libc.syscall(CopyDescriptorCall, Descriptor.Number, number, 0, 0, 0, 0), out copy);

    public SystemResult Send(UnixSignal signal) =>
        SystemResult.Of(Libc.syscall(SendSignalCall, Descriptor.Number, (nint)signal, 0, 0, 0, 0));

    public void Close() => Descriptor.Close();

    private static SystemResult Open(int id, int flags, out Pidfd pidfd)
    {
        var result = SystemResult.Of(Libc.syscall(OpenCall, id, flags, 0, 0, 0, 0), out Descriptor descriptor);
        pidfd = new Pidfd(descriptor);
        return result;
    }
}
