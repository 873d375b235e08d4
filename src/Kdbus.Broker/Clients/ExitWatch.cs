using Kdbus.Broker.Loop;

namespace Kdbus.Broker.Clients;

/// <summary>
/// Closes a client when its process ends. A hang-up is not enough for one that may pass Unix sockets: its own could be among
/// them, waiting in the very queue that it would keep alive.
/// </summary>
internal sealed class ExitWatch(EventLoop loop, IEventSource client) : IEventSource
{
    private Registration _registration;

    /// <summary>
    /// Starts to watch the process of a socket. Returns null if it is gone, or the broker has no descriptor left.
    /// </summary>
    public static ExitWatch? TryStart(EventLoop loop, ClientSocket socket, IEventSource client)
    {
        var watch = new ExitWatch(loop, client);
        Descriptor process = socket.Peer.OpenPidfd();
        if (process.IsValid && !loop.Register(process, PollEvents.Readable, watch, out watch._registration).Failed)
            return watch;
        process.Close();
        return null;
    }

    public void OnEvents(PollEvents events) => client.Close();

    public void Close() => loop.Close(ref _registration);
}
