namespace Kdbus.Tmds;

/// <summary>What Tmds has yet to read: bytes that were made for it, and after them perhaps the rest of a payload.</summary>
internal sealed class UnreadBytes
{
    // Holding on to a message is worth while only if it saves a long copy.
    private const int MaxCopiedLength = 1024;

    private readonly ByteQueue _made = new();
    private Message? _message;
    private int _position;

    public bool IsEmpty => _made.Bytes.IsEmpty && _message is null;

    /// <summary>Whether it has taken over a message, which it disposes once that has been read.</summary>
    public bool HasMessage => _message is not null;

    public void Append(ReadOnlySpan<byte> bytes) => _made.Append(bytes);

    /// <summary>Adds a payload from some position on. Nothing more may be added until all has been read.</summary>
    public void AppendRest(in Message message, int position)
    {
        if (message.Payload.Length - position <= MaxCopiedLength)
            _made.Append(message.Payload[position..]);
        else
            (_message, _position) = (message, position);
    }

    /// <summary>Moves as many bytes as fit, and returns their number.</summary>
    public int MoveTo(Span<byte> target)
    {
        int count = CopySome(_made.Bytes.Span, target);
        _made.Remove(count);
        if (_message is not Message message)
            return count;

        ReadOnlySpan<byte> rest = message.Payload[_position..];
        int more = CopySome(rest, target[count..]);
        _position += more;
        if (more == rest.Length)
            DropMessage();
        return count + more;
    }

    public void DropMessage()
    {
        _message?.Dispose();
        _message = null;
    }

    private static int CopySome(ReadOnlySpan<byte> source, Span<byte> target)
    {
        int count = Math.Min(source.Length, target.Length);
        source[..count].CopyTo(target);
        return count;
    }
}
