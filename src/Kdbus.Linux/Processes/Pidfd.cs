namespace Kdbus.Linux;

/// <summary>A descriptor for one process, which stays that process's when its number is reused.</summary>
internal readonly record struct Pidfd(Descriptor Descriptor)
{
    private const long SendSignalCall = 424;
    private const long OpenCall = 434;

    public bool HasExited => Descriptor.Poll(PollEvents.Readable, 0) != PollEvents.None;

    public static SystemResult Open(int processId, out Pidfd pidfd)
    {
        var result = SystemResult.Of(Libc.syscall(OpenCall, processId, 0, 0, 0, 0, 0), out Descriptor descriptor);
        pidfd = new Pidfd(descriptor);
        return result;
    }

    public SystemResult Send(UnixSignal signal) =>
        SystemResult.Of(Libc.syscall(SendSignalCall, Descriptor.Number, (nint)signal, 0, 0, 0, 0));

    public void Close() => Descriptor.Close();
}
