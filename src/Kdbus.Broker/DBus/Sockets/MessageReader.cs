using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// Splits one client's stream into messages. All clients read into one buffer, and only the start of an unfinished message is
/// kept, so an idle client holds no buffer. What is kept grows with the bytes received, not with the length that a header
/// claims. The bulk of a large array of numbers goes into a <see cref="MessagePipe"/>, and leaves a gap in the buffer.
/// </summary>
internal sealed class MessageReader(DBusMemory memory, DBusClient client)
{
    // Up to here a buffer grows fast, so that one full read is enough to get it and a large message is not copied again.
    private const int FastGrowthEnd = 2 << 20;

    // Small messages still pass while other clients of the user hold all that it may.
    private const int MaxExemptBufferBytes = 64 * 1024;

    // Below this, a pipe's system calls cost more than the copies that it saves.
    private const int MinPipedBytes = 128 * 1024;

    // How far into a message its large array may start. The bytes before the array are checked twice.
    private const int MaxSearchedBytes = 16 * 1024;

    private SharedBuffer? _partial;
    private int _filled;
    private int _expected;

    // Where the bytes end that may go into the pipe.
    private int _uncheckedEnd;

    /// <summary>
    /// The buffer for the next read of an unfinished message, which ends with that message. Empty if none is unfinished.
    /// </summary>
    public Span<byte> RestOfMessage =>
        _partial is null ? [] : _partial.Bytes.AsSpan(_filled..Math.Min(_expected, _partial.Bytes.Length));

    /// <summary>Takes bytes that were read into the common buffer.</summary>
    public void Consume(ReadOnlyMemory<byte> bytes)
    {
        while (!bytes.IsEmpty && client.IsServed && LengthOf(bytes.Span) is int length)
        {
            if (length > bytes.Length)
            {
                KeepPartial(bytes.Span, length, pipe: null);
                return;
            }
            client.OnMessage(bytes[..length], storage: null);
            bytes = bytes[length..];
        }
    }

    /// <summary>Moves the next bytes of the socket into the pipe of the unfinished message, if they may go there.</summary>
    public bool TrySplice()
    {
        if (_partial is null || _filled >= _uncheckedEnd || memory.Pipes.Find(_partial) is not MessagePipe pipe)
            return false;
        int count = pipe.TakeFrom(client.Socket.Socket, Math.Min(_uncheckedEnd, _partial.Bytes.Length) - _filled);
        if (count > 0)
        {
            Advance(count);
            return true;
        }

        // A message has only one gap, so the rest is read.
        _uncheckedEnd = 0;
        if (pipe.Length == 0)
            pipe.Fill();
        return false;
    }

    /// <summary>Takes bytes that were read into <see cref="RestOfMessage"/>.</summary>
    public void Advance(int count)
    {
        SharedBuffer partial = _partial!;
        _filled += count;
        if (LengthOf(partial.Bytes.AsSpan(0, _filled)) is not int length)
            return;
        _expected = length;
        if (_filled == length)
        {
            client.OnMessage(partial.Bytes.AsMemory(0, length), TakePartial());
            Release(partial);
        }
        else if (_filled == partial.Bytes.Length)
        {
            KeepPartial(TakePartial().Bytes.AsSpan(0, _filled), length, memory.Pipes.Find(partial));
            Release(partial);
        }
    }

    public void Close()
    {
        if (_partial is not null)
            Release(TakePartial());
    }

    /// <summary>
    /// Returns the length of the first message, as far as it is known yet. If that is invalid, drops the client and returns
    /// null.
    /// </summary>
    private int? LengthOf(ReadOnlySpan<byte> start)
    {
        long? length = start.Length < DBusParser.PrefixLength ? DBusParser.PrefixLength : DBusParser.Measure(start);
        long limit = Math.Min(client.Bus.DBusLimits.MaxMessageSize, DBusParser.MaxMessageLength);
        if (length <= limit)
            return (int)length;
        client.Drop(length is null
            ? "it sent an invalid message: its byte order or version is wrong"
            : $"it sent a message of {length} bytes, and {limit} are allowed (max_message_size)");
        return null;
    }

    private void KeepPartial(ReadOnlySpan<byte> start, int length, MessagePipe? pipe)
    {
        int capacity = (int)Math.Min(length, Math.Max(Math.Min(FastGrowthEnd, 32L * start.Length), 4L * start.Length));
        (Account account, long limit) = (client.Socket.Account!, client.Bus.Domain.Limits.UnfinishedBytesPerUser);
        if (capacity > MaxExemptBufferBytes && !account.UnfinishedBytes.HasRoomFor(capacity, limit))
        {
            client.Drop($"the unfinished messages of its user would take more than {limit} bytes (UnfinishedBytesPerUser)");
            return;
        }

        _partial = memory.Rent(capacity);
        account.UnfinishedBytes.Add(_partial.Bytes.Length);
        (_filled, _expected) = (start.Length, length);
        if (pipe is null)
        {
            start.CopyTo(_partial.Bytes);
            AssignPipeIfUseful(account, _partial);
            return;
        }
        start[..pipe.Start].CopyTo(_partial.Bytes);
        start[pipe.End..].CopyTo(_partial.Bytes.AsSpan(pipe.End));
        pipe.MoveTo(_partial);
    }

    private void AssignPipeIfUseful(Account account, SharedBuffer partial)
    {
        _uncheckedEnd = _expected - _filled < MinPipedBytes ? 0
            : DBusParser.FindEndOfUncheckedBytes(partial.Bytes.AsSpan(0, Math.Min(_filled, MaxSearchedBytes)), _expected);
        if (_uncheckedEnd - _filled >= MinPipedBytes)
            memory.Pipes.TryAssign(account, partial, _filled);
    }

    /// <summary>Releases a buffer, and discards what is in its pipe unless a receiver has taken that.</summary>
    private void Release(SharedBuffer partial)
    {
        if (memory.Pipes.Find(partial) is { IsQueued: false } pipe)
            pipe.Close();
        partial.Release();
    }

    /// <summary>Ends the charge for the buffer, which the caller must release.</summary>
    private SharedBuffer TakePartial()
    {
        SharedBuffer partial = _partial!;
        _partial = null;
        client.Socket.Account!.UnfinishedBytes.Remove(partial.Bytes.Length);
        return partial;
    }
}
