using System.Collections.Concurrent;

namespace Kdbus.Transport;

/// <summary>
/// The one background thread of a process. It sleeps in epoll on the sockets of all channels, and runs no code of the user.
/// </summary>
internal static class EventLoop
{
    private const PollEvents Ended = PollEvents.PeerClosed | PollEvents.HangUp | PollEvents.Error;

    private static readonly ConcurrentDictionary<ulong, Channel> Channels = new();
    private static Epoll? _epoll;
    private static object? _starting;
    private static ulong _lastToken;

    private static Epoll Epoll => LazyInitializer.EnsureInitialized(ref _epoll, ref _starting, Start);

    public static ulong NewToken() => Interlocked.Increment(ref _lastToken);

    /// <summary>Watches for the hang-up only, so that a program that never awaits never wakes this thread.</summary>
    public static void Add(Channel channel, Descriptor socket, ulong token)
    {
        Epoll epoll = Epoll;
        Channels[token] = channel;
        SystemResult result = epoll.Add(socket, Ended, token);
        if (!result.Failed)
            return;
        Channels.TryRemove(token, out _);
        throw new BusException("watch the broker's socket", result);
    }

    public static void WatchDoorbells(Descriptor socket, ulong token) => Epoll.Modify(socket, Ended | PollEvents.Readable, token);

    public static void Remove(Descriptor socket, ulong token)
    {
        Epoll.Remove(socket);
        Channels.TryRemove(token, out _);
    }

    private static Epoll Start()
    {
        var epoll = new Epoll();
        new Thread(() => Run(epoll)) { IsBackground = true, Name = "kdbus events" }.UnsafeStart();
        return epoll;
    }

    private static void Run(Epoll epoll)
    {
        while (true)
        {
            int count = epoll.Wait(Timeout.Infinite);
            for (int i = 0; i < count; i++)
                Dispatch(epoll[i].Events, epoll[i].Token);
        }
    }

    private static void Dispatch(PollEvents events, ulong token)
    {
        if (!Channels.TryGetValue(token, out Channel? channel))
            return;
        if ((events & Ended) != 0)
            channel.OnHangUp();
        else
            channel.OnReadable();
    }
}
