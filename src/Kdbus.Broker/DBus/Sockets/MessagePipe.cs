using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// Holds a part of one message in a pipe, so that it passes from socket to socket without being copied. The message's buffer
/// keeps a gap for that part, and is charged in full. So the bytes can move into the buffer at any time, which frees the pipe.
/// The pages may still be the sender's, who can then change them. That is why only bytes that need no check are put here.
/// </summary>
internal sealed class MessagePipe : IBodyGap
{
    // The default of fs.pipe-max-size.
    private const int PipeSize = 1 << 20;

    private Pipe _pipe;
    private SocketInfo _senderInfo = SocketInfo.None;

    public bool IsOpen { get; private set; }

    /// <summary>The buffer of the message, or null while the pipe is free. The pipe does not hold a share of it.</summary>
    public SharedBuffer? Buffer { get; private set; }

    /// <summary>The account of the sender, or null while the pipe is free.</summary>
    public Account? Account { get; private set; }

    /// <summary>Where the gap starts in the buffer.</summary>
    public int Start { get; private set; }

    public int Length { get; private set; }

    public int End => Start + Length;

    /// <summary>Whether a receiver's queue has taken the pipe over from the sender's reader.</summary>
    public bool IsQueued { get; set; }

    /// <summary>Whether it has been given no message since the last sweep.</summary>
    public bool IsStale { get; set; }

    public bool TryOpen() => IsOpen = IsOpen || Pipe.TryCreate(PipeSize, out _pipe);

    public void Begin(Account sender, SharedBuffer buffer, int start) =>
        (Account, Buffer, Start, IsQueued, IsStale) = (sender, buffer, start, false, false);

    /// <summary>Follows the message into a larger buffer.</summary>
    public void MoveTo(SharedBuffer buffer) => Buffer = buffer;

    /// <summary>Adds bytes from the sender's socket, and returns how many. It returns 0 if they must be read instead.</summary>
    public int TakeFrom(Descriptor socket, int atMost)
    {
        if (!_senderInfo.IsOpen)
            _senderInfo = SocketInfo.Open(socket);

        // Splicing would discard descriptors. Counting the bytes first ensures that none arrive with them after the check.
        int count = Math.Min(SocketOptions.CountUnread(socket), atMost);
        if (count == 0 || _senderInfo.MayHoldDescriptors())
            return 0;
        SystemResult moved = _pipe.SpliceFrom(socket, count);
        if (moved.Failed)
            return 0;
        Length += moved.Count;
        return moved.Count;
    }

    /// <summary>Gives the receiver's socket as much as fits. The pipe is free once it is empty.</summary>
    public SystemResult WriteTo(Descriptor socket)
    {
        SystemResult sent = _pipe.SpliceTo(socket, Length);
        if (!sent.Failed)
            (Start, Length) = (Start + sent.Count, Length - sent.Count);
        if (Length == 0)
            Free();
        return sent;
    }

    /// <summary>Moves the bytes into the buffer, and frees the pipe.</summary>
    public void Fill()
    {
        // One read takes all that a pipe has.
        if (Length > 0 && _pipe.ReadEnd.Read(Buffer!.Bytes.AsSpan(Start, Length)).OrThrow("read a message's pipe") != Length)
            throw new InvalidOperationException("A message's pipe holds fewer bytes than were put into it.");
        Free();
    }

    /// <summary>Closes the pipe, and so discards its bytes.</summary>
    public void Close()
    {
        if (IsOpen)
            _pipe.Close();
        IsOpen = false;
        Free();
    }

    private void Free()
    {
        _senderInfo.Close();
        (Buffer, Account, Length, _senderInfo) = (null, null, 0, SocketInfo.None);
    }
}
