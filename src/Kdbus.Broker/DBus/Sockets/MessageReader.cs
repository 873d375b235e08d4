using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>
/// Cuts one client's stream into messages. All clients read into one buffer, and only the start of an unfinished message is
/// kept, so an idle client holds none. What is kept grows with what has come, not with what a header claims.
/// </summary>
internal sealed class MessageReader(DBusClient client)
{
    private const int FirstCapacity = 2 << 20;

    private SharedBuffer? _partial;
    private int _filled;
    private int _expected;

    /// <summary>Where the next read goes if a message is unfinished, and otherwise nothing. It ends with that message.</summary>
    public Span<byte> RestOfMessage =>
        _partial is null ? [] : _partial.Bytes.AsSpan(_filled..Math.Min(_expected, _partial.Bytes.Length));

    /// <summary>Takes bytes that were read into the common buffer.</summary>
    public void Consume(ReadOnlyMemory<byte> bytes)
    {
        while (!bytes.IsEmpty && client.IsServed && LengthOf(bytes.Span) is int length)
        {
            if (length > bytes.Length)
            {
                Keep(bytes.Span, length);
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
            _partial = null;
            client.OnMessage(partial.Bytes.AsMemory(0, length), partial);
            partial.Release();
        }
        else if (partial.Bytes.Length < Math.Min(length, Math.Max(FirstCapacity, _filled + 1)))
        {
            Keep(partial.Bytes.AsSpan(0, _filled), length);
            partial.Release();
        }
    }

    public void Close()
    {
        _partial?.Release();
        _partial = null;
    }

    /// <summary>The length of the first message, as far as it can be told yet. Null if the client is dropped for it.</summary>
    private int? LengthOf(ReadOnlySpan<byte> start)
    {
        long? length = start.Length < DBusParser.PrefixLength ? DBusParser.PrefixLength : DBusParser.Measure(start);
        long limit = Math.Min(client.Bus.DBusLimits.MaxMessageSize, DBusParser.LongestMessage);
        if (length <= limit)
            return (int)length;
        client.Drop(length is null
            ? "it sent an invalid message: its byte order or version is wrong"
            : $"it sent a message of {length} bytes, and {limit} are allowed (max_message_size)");
        return null;
    }

    private void Keep(ReadOnlySpan<byte> start, int length)
    {
        _partial = client.Socket.Runtime.DBusMemory.Rent((int)Math.Min(length, Math.Max(FirstCapacity, 4L * start.Length)));
        start.CopyTo(_partial.Bytes);
        (_filled, _expected) = (start.Length, length);
    }
}
