using System.Runtime.InteropServices;
using Kdbus.Events;

namespace Kdbus.Transport;

/// <summary>Opens a node of a domain: connects, shakes hands and maps the channel.</summary>
internal static class ChannelFactory
{
    private const int PollMilliseconds = 50;
    private const int TimeoutSeconds = 25;

    public static Channel Open(string path, bool spin) => Blocking.Result(OpenAsync(path, spin, blocking: true, default));

    public static async ValueTask<Channel> OpenAsync(string path, bool spin, bool blocking, CancellationToken cancellation)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        cancellation.ThrowIfCancellationRequested();
        string action = $"connect to {path.Replace('\0', '@')}";
        ulong deadline = Deadline.After(TimeSpan.FromSeconds(TimeoutSeconds));
        BusException.ThrowIfFailed(UnixSocket.Create(blocking: false, out Descriptor socket), action);
        Channel? channel = null;
        try
        {
            while (!TryConnect(socket, path, action))
                await PauseAsync(deadline, action, blocking, cancellation).ConfigureAwait(false);

            // Ignore a failed write: the broker has then hung up, and the answer that it sent before gives a better error.
            SocketIo.Send(socket, MemoryMarshal.AsBytes([Handshake.Current]));
            if (blocking)
                AwaitAnswer(socket, deadline, action, cancellation);
            else if (!await ReadableWait.RunAsync(socket, deadline, cancellation).ConfigureAwait(false))
                throw NoAnswer(action);
            channel = new Channel(socket, ReadAnswer(socket, action), spin);
            channel.StartWatching();
            return channel;
        }
        catch
        {
            if (channel is null)
                socket.Close();
            channel?.Abort();
            throw;
        }
    }

    /// <summary>
    /// Connects the socket. Returns false while the listener's backlog is full; no event reports when that ends, so the caller
    /// must poll.
    /// </summary>
    private static bool TryConnect(Descriptor socket, string path, string action)
    {
        SystemResult result = UnixSocket.Connect(socket, path);
        if (result.Error == SystemError.WouldBlock)
            return false;
        if (result.Error is SystemError.NotFound or SystemError.ConnectionRefused)
        {
            throw new BusException(action, (Errno)result.Error,
                "no broker is serving it; start one with `kdbus serve`, or run this program with `kdbus run -- COMMAND`");
        }
        BusException.ThrowIfFailed(result, action);

        if (!DomainLocation.IsInFallback(path))
            return true;
        BusException.ThrowIfFailed(SocketOptions.PeerCredentials(socket, out SocketCredentials broker), action);
        if (broker.UserId != 0 && broker.UserId != CurrentProcess.EffectiveUserId)
            throw new BusException(action, Errno.EACCES, $"its broker belongs to user {broker.UserId}, not to this user or root");
        return true;
    }

    private static Mapping ReadAnswer(Descriptor socket, string action)
    {
        Span<byte> bytes = stackalloc byte[Handshake.Length];
        Span<Descriptor> channel = [Descriptor.None];
        SystemResult read = SocketIo.Receive(socket, bytes, channel, out Ancillary ancillary);
        try
        {
            if (read.Count <= 0)
                throw new BusException(action, Errno.ECONNRESET, "the broker hung up");
            Handshake answer = MemoryMarshal.Read<Handshake>(bytes);
            if (read.Count < Handshake.Length || answer.Magic != Handshake.ExpectedMagic)
                throw new BusException(action, Errno.EPROTO, "what listens there is not a kdbus broker");
            if (answer.Refusal != Refusal.None)
                throw new BusException(action, answer.Refusal);
            if (ancillary.LostDescriptors)
                throw new BusException(action, Errno.EMFILE, "this process has too many open files");
            if (!channel[0].IsValid)
                throw new BusException(action, Errno.EPROTO, "the answer came without its descriptor, as through a proxy");

            BusException.ThrowIfFailed(
                Mapping.OfFile(channel[0], ChannelLayout.Size, Protection.ReadWrite, out Mapping mapping), action);
            return mapping;
        }
        finally
        {
            channel[0].Close();
        }
    }

    private static void AwaitAnswer(Descriptor socket, ulong deadline, string action, CancellationToken cancellation)
    {
        while (socket.Poll(PollEvents.Readable, PollMilliseconds) == PollEvents.None)
            ThrowIfOver(deadline, action, cancellation);
    }

    private static async ValueTask PauseAsync(ulong deadline, string action, bool blocking, CancellationToken cancellation)
    {
        ThrowIfOver(deadline, action, cancellation);
        if (blocking)
            Thread.Sleep(PollMilliseconds);
        else
            await Task.Delay(PollMilliseconds, cancellation).ConfigureAwait(false);
    }

    private static void ThrowIfOver(ulong deadline, string action, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        if (Deadline.HasPassed(deadline))
            throw NoAnswer(action);
    }

    private static BusException NoAnswer(string action) =>
        new(action, Errno.ETIMEDOUT, $"the broker did not answer within {TimeoutSeconds} seconds");
}
