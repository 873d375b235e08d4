namespace Kdbus.Transport;

/// <summary>
/// The socket beside a channel: doorbells and attachments. The locks keep its number from being used once closed.
/// </summary>
internal sealed class ChannelSocket(Descriptor socket)
{
    private const int RetryMilliseconds = 100;

    private readonly Lock _sending = new();
    private readonly Lock _receiving = new();
    private readonly Queue<SafeFileHandle[]> _attachments = new();
    private Descriptor _socket = socket;

    public void Ring()
    {
        // Ignore failure: a full socket already holds enough doorbells, and the event loop reports a broken one.
        lock (_sending)
            SocketIo.Send(_socket, [(byte)SocketByte.Doorbell]);
    }

    /// <summary>
    /// Sends the attachment of a submission that is already published, and that the broker is thus waiting for.
    /// </summary>
    public void Attach(ReadOnlySpan<Descriptor> descriptors)
    {
        SystemResult result = SendAttachment(descriptors);

        // Without its descriptors the broker refuses this one command, and the ring moves on.
        if (result.Failed && !descriptors.IsEmpty)
            result = SendAttachment([]);
        if (result.Failed)
            ShutDownSending();
    }

    /// <summary>Reads everything that is waiting on the socket. Returns true if there was a doorbell.</summary>
    public bool Drain()
    {
        Span<byte> bytes = stackalloc byte[64];
        Span<Descriptor> descriptors = stackalloc Descriptor[ChannelLayout.AttachedDescriptors];
        bool rung = false;
        lock (_receiving)
        {
            while (SocketIo.Receive(_socket, bytes, descriptors, out Ancillary ancillary) is { Count: > 0 } read)
            {
                rung |= bytes[..read.Count].Contains((byte)SocketByte.Doorbell);
                if (bytes[read.Count - 1] == (byte)SocketByte.Attachment)
                    _attachments.Enqueue(Own(descriptors[..ancillary.DescriptorCount]));
                else if (read.Count < bytes.Length)
                    break;
            }
        }
        return rung;
    }

    /// <summary>
    /// Takes the oldest attachment that was drained. It lacks the descriptors that this process had no room for.
    /// </summary>
    public SafeFileHandle[] TakeAttachment()
    {
        lock (_receiving)
            return _attachments.TryDequeue(out SafeFileHandle[]? handles) ? handles : [];
    }

    /// <summary>Runs a system call on the socket, unless it is closed.</summary>
    public void Use(Action<Descriptor> action)
    {
        lock (_sending)
        {
            if (_socket.IsValid)
                action(_socket);
        }
    }

    public void ShutDownSending() => Use(static socket => UnixSocket.ShutDownSending(socket));

    public void Close()
    {
        lock (_sending)
        {
            lock (_receiving)
            {
                _socket.Close();
                _socket = Descriptor.None;
                while (_attachments.TryDequeue(out SafeFileHandle[]? handles))
                    handles.DisposeAll();
            }
        }
    }

    private static SafeFileHandle[] Own(ReadOnlySpan<Descriptor> descriptors)
    {
        var handles = new SafeFileHandle[descriptors.Length];
        for (int i = 0; i < handles.Length; i++)
            handles[i] = descriptors[i].ToHandle();
        return handles;
    }

    private SystemResult SendAttachment(ReadOnlySpan<Descriptor> descriptors)
    {
        while (true)
        {
            SystemResult result;
            lock (_sending)
                result = SocketIo.Send(_socket, [(byte)SocketByte.Attachment], descriptors, CurrentProcess.Credentials);
            if (result.Error != SystemError.WouldBlock)
                return result;
            _socket.Poll(PollEvents.Writable, RetryMilliseconds);
        }
    }
}
