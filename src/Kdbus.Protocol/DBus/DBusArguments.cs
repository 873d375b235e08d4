namespace Kdbus.Protocol.DBus;

/// <summary>Finds the arguments of a valid message. It walks the body once, however many match rules ask.</summary>
internal sealed class DBusArguments(DBusMessage message)
{
    // Where each argument after the first starts, in the body and in the signature. The list is filled on demand.
    private readonly List<(int Position, int TypeIndex)> _starts = [];

    /// <summary>Discards the cached positions. Call this when the message has a new body.</summary>
    public void Forget() => _starts.Clear();

    /// <summary>Finds an argument that is a string or an object path. The type is 0 if it is neither, or missing.</summary>
    public ReadOnlySpan<byte> TextAt(int index, out byte type)
    {
        (int position, int typeIndex) = index == 0 ? (0, 0) : StartOf(index);
        type = message.Signature[typeIndex..] is [(byte)'s' or (byte)'o', ..] types ? types[0] : (byte)0;
        return type == 0 ? default : ReaderAt(position).ReadText();
    }

    /// <summary>
    /// Returns where an argument starts, in the body and in the signature. A missing argument starts at the end.
    /// </summary>
    private (int Position, int TypeIndex) StartOf(int index)
    {
        while (_starts.Count < index)
        {
            (int position, int typeIndex) = _starts.Count == 0 ? (0, 0) : _starts[^1];
            DBusReader reader = ReaderAt(position);
            if (typeIndex < message.Signature.Length)
                typeIndex += reader.CheckValue(message.Signature[typeIndex..]);
            _starts.Add((reader.Position, typeIndex));
        }
        return _starts[index - 1];
    }

    private DBusReader ReaderAt(int position) => new(message.BodyWithGap.Span, message.IsBigEndian, position);
}
