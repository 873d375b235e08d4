using System.Runtime.InteropServices;

namespace Kdbus.Transport;

/// <summary>Opens a node of a domain: connects, shakes hands and maps the channel.</summary>
internal static class Dialer
{
    private const int PollMilliseconds = 50;
    private const int PatienceSeconds = 25;

    public static Channel Open(string path, bool spin, CancellationToken cancellation = default)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        cancellation.ThrowIfCancellationRequested();
        string action = $"connect to {path.Replace('\0', '@')}";
        BusException.ThrowIfFailed(UnixSocket.Create(blocking: true, out Descriptor socket), action);
        try
        {
            Connect(socket, path, action);
            return new Channel(socket, ShakeHands(socket, action, cancellation), spin);
        }
        catch
        {
            socket.Close();
            throw;
        }
    }

    public static async ValueTask<Channel> OpenAsync(string path, bool spin, bool blocking, CancellationToken cancellation) =>
        blocking
            ? Open(path, spin, cancellation)
            : await Task.Run(() => Open(path, spin, cancellation), cancellation).ConfigureAwait(false);

    private static void Connect(Descriptor socket, string path, string action)
    {
        SystemResult result = UnixSocket.Connect(socket, path);
        if (result.Error is SystemError.NotFound or SystemError.ConnectionRefused)
        {
            throw new BusException(action, (Errno)result.Error,
                "no broker is serving it; start one with `kdbus serve`, or run this program with `kdbus run -- COMMAND`");
        }
        BusException.ThrowIfFailed(result, action);

        if (!DomainLocation.IsInFallback(path))
            return;
        BusException.ThrowIfFailed(SocketOptions.PeerCredentials(socket, out SocketCredentials broker), action);
        if (broker.UserId != 0 && broker.UserId != CurrentProcess.EffectiveUserId)
            throw new BusException(action, Errno.EACCES, $"its broker belongs to user {broker.UserId}, not to this user or root");
    }

    private static Mapping ShakeHands(Descriptor socket, string action, CancellationToken cancellation)
    {
        // If this write fails, the broker has hung up, and what it said before that is the better error.
        SocketIo.Send(socket, MemoryMarshal.AsBytes([Handshake.Current]));
        AwaitAnswer(socket, action, cancellation);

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

            BusException.ThrowIfFailed(
                Mapping.OfFile(channel[0], ChannelLayout.Size, Protection.ReadWrite, out Mapping mapping), action);
            return mapping;
        }
        finally
        {
            channel[0].Close();
        }
    }

    private static void AwaitAnswer(Descriptor socket, string action, CancellationToken cancellation)
    {
        ulong deadline = Deadline.After(TimeSpan.FromSeconds(PatienceSeconds));
        while (socket.Poll(PollEvents.Readable, PollMilliseconds) == PollEvents.None)
        {
            cancellation.ThrowIfCancellationRequested();
            if (Deadline.HasPassed(deadline))
                throw new BusException(action, Errno.ETIMEDOUT, $"the broker did not answer within {PatienceSeconds} seconds");
        }
    }
}
