using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// Splits one client's stream into messages. All clients read into one buffer, and only the start of an unfinished message is
/// kept, so an idle client holds no buffer. What is kept grows with the bytes received, not with the length that a header
/// claims.
/// </summary>
internal sealed class MessageReader(DBusMemory memory, DBusClient client)
{
    // Up to here a buffer grows fast, so that one full read is enough to get it and a large message is not copied again.
    private const int FastGrowthEnd = 2 << 20;

    // Small messages still pass while other clients of the user hold all that it may.
    private const int MaxExemptBufferBytes = 64 * 1024;

    private SharedBuffer? _partial;
    private int _filled;
    private int _expected;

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
                KeepPartial(bytes.Span, length);
                return;
            }
            client.OnMessage(bytes[..length], storage: null);
            bytes = bytes[length..];
        }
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
            partial.Release();
        }
        else if (_filled == partial.Bytes.Length)
        {
            KeepPartial(TakePartial().Bytes.AsSpan(0, _filled), length);
            partial.Release();
        }
    }

    public void Close()
    {
        if (_partial is not null)
            TakePartial().Release();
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

    private void KeepPartial(ReadOnlySpan<byte> start, int length)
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
        start.CopyTo(_partial.Bytes);
        (_filled, _expected) = (start.Length, length);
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
