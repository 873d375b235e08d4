namespace Kdbus.Linux;

/// <summary>A descriptor that one thread makes readable to wake another.</summary>
internal readonly record struct EventFd(Descriptor Descriptor)
{
    public static EventFd Create()
    {
        TryCreate(out EventFd created).OrThrow("create an eventfd");
        return created;
    }

    public static SystemResult TryCreate(out EventFd created)
    {
        int number = Libc.eventfd(0, (int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking));
        SystemResult result = SystemResult.Of(number, out Descriptor descriptor);
        created = new EventFd(descriptor);
        return result;
    }

    public void Signal() => Descriptor.Write([1, 0, 0, 0, 0, 0, 0, 0]);

    public void Reset() => Descriptor.Read(stackalloc byte[8]);
}
