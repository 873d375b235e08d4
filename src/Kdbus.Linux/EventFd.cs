namespace Kdbus.Linux;

/// <summary>A descriptor that one thread makes readable to wake another.</summary>
internal readonly record struct EventFd(Descriptor Descriptor)
{
    public static EventFd Create()
    {
        SystemResult.Of(Libc.eventfd(0, (int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking)), out Descriptor descriptor)
            .OrThrow("create an eventfd");
        return new EventFd(descriptor);
    }

    public void Signal() => Descriptor.Write([1, 0, 0, 0, 0, 0, 0, 0]);

    public void Reset() => Descriptor.Read(stackalloc byte[8]);
}
