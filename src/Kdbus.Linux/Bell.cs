namespace Kdbus.Linux;

/// <summary>
/// Two descriptors by which one process wakes another that it does not trust. The ringer writes to an eventfd. The listener gets
/// only an epoll instance that watches it: with the eventfd itself, it could clear O_NONBLOCK, fill the counter and so block the
/// ringer. Watched edge-triggered, the listening end reports each ring and never needs to be read.
/// </summary>
internal readonly record struct Bell(Descriptor Ringing, Descriptor Listening)
{
    public static Bell None => new(Descriptor.None, Descriptor.None);

    public static bool TryCreate(out Bell bell)
    {
        bell = None;
        if (EventFd.TryCreate(out EventFd counter).Failed)
            return false;
        if (Epoll.CreateWatching(counter.Descriptor, PollEvents.Readable | PollEvents.EdgeTriggered, out Descriptor epoll).Failed)
        {
            counter.Descriptor.Close();
            return false;
        }
        bell = new Bell(counter.Descriptor, epoll);
        return true;
    }

    public void Close()
    {
        Ringing.Close();
        Listening.Close();
    }
}
