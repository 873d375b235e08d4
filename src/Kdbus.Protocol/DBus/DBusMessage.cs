using System.Runtime.CompilerServices;

namespace Kdbus.Protocol.DBus;

/// <summary>
/// A valid D-Bus message as the bus passes it on. The header is rewritten here, so it has no unknown field and names the true
/// sender. The body is not copied. An instance is reused.
/// </summary>
internal sealed class DBusMessage
{
    private readonly DBusWriter _header = new();
    private FieldRanges _fieldRanges;
    private IBodyGap? _gap;

    public DBusMessage() => Arguments = new DBusArguments(this);

    public bool IsBigEndian { get; private set; }

    public DBusMessageType Type { get; private set; }

    public DBusFlags Flags { get; private set; }

    public uint Serial { get; private set; }

    public uint ReplySerial { get; private set; }

    public uint UnixFds { get; private set; }

    public ReadOnlyMemory<byte> Header => _header.Written;

    /// <summary>The whole body. If it has a gap, this fills it.</summary>
    public ReadOnlyMemory<byte> Body
    {
        get
        {
            _gap?.Fill();
            return BodyWithGap;
        }
    }

    /// <summary>
    /// The body as it lies in memory. A gap in it holds old bytes of other messages, which must not be passed on.
    /// </summary>
    public ReadOnlyMemory<byte> BodyWithGap { get; private set; }

    public int Length => _header.Length + BodyWithGap.Length;

    public bool IsReply => Type is DBusMessageType.MethodReturn or DBusMessageType.Error;

    public ReadOnlySpan<byte> Path => Text(DBusField.Path);

    public ReadOnlySpan<byte> Interface => Text(DBusField.Interface);

    public ReadOnlySpan<byte> Member => Text(DBusField.Member);

    public ReadOnlySpan<byte> ErrorName => Text(DBusField.ErrorName);

    public ReadOnlySpan<byte> Destination => Text(DBusField.Destination);

    public ReadOnlySpan<byte> Sender => Text(DBusField.Sender);

    public ReadOnlySpan<byte> Signature => Text(DBusField.Signature);

    public DBusArguments Arguments { get; }

    public DBusFields Fields => new()
    {
        IsBigEndian = IsBigEndian,
        Type = Type,
        Flags = Flags,
        Serial = Serial,
        ReplySerial = ReplySerial,
        UnixFds = UnixFds,
        Path = Path,
        Interface = Interface,
        Member = Member,
        ErrorName = ErrorName,
        Destination = Destination,
        Sender = Sender,
        Signature = Signature,
    };

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static byte TypeOf(DBusField field) => field switch
    {
        DBusField.Path => (byte)'o',
        DBusField.Signature => (byte)'g',
        DBusField.ReplySerial or DBusField.UnixFds => (byte)'u',
        _ => (byte)'s',
    };

    /// <summary>
    /// Writes a new header from the fields, and refers to the body. The fields must not point into this message.
    /// </summary>
    public void Set(in DBusFields fields, ReadOnlyMemory<byte> body, IBodyGap? gap = null)
    {
        (IsBigEndian, Type, Flags, Serial) = (fields.IsBigEndian, fields.Type, fields.Flags, fields.Serial);
        (ReplySerial, UnixFds, BodyWithGap, _gap) = (fields.ReplySerial, fields.UnixFds, body, gap);
        Arguments.Forget();
        _header.Reset(IsBigEndian);
        _header.WriteBytes([IsBigEndian ? (byte)'B' : (byte)'l', (byte)Type, (byte)Flags, 1]);
        _header.WriteUInt32((uint)body.Length);
        _header.WriteUInt32(Serial);

        ArrayStart array = _header.BeginArray((byte)'(');
        Add(DBusField.Path, fields.Path);
        Add(DBusField.Interface, fields.Interface);
        Add(DBusField.Member, fields.Member);
        Add(DBusField.ErrorName, fields.ErrorName);
        Add(DBusField.ReplySerial, fields.ReplySerial);
        Add(DBusField.Destination, fields.Destination);
        Add(DBusField.Sender, fields.Sender);
        Add(DBusField.Signature, fields.Signature);
        Add(DBusField.UnixFds, fields.UnixFds);
        _header.EndArray(array);
        _header.Align(8);
    }

    /// <summary>Drops the reference to the body, which may be large.</summary>
    public void Clear() => (BodyWithGap, _gap) = (default, null);

    public void CopyTo(Span<byte> target)
    {
        Header.Span.CopyTo(target);
        Body.Span.CopyTo(target[_header.Length..]);
    }

    private ReadOnlySpan<byte> Text(DBusField field) =>
        _header.Slice(_fieldRanges[(int)field].Start, _fieldRanges[(int)field].Length);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Add(DBusField field, ReadOnlySpan<byte> text)
    {
        _fieldRanges[(int)field] = default;
        if (text.IsEmpty)
            return;
        Begin(field);
        _header.WriteText(text, TypeOf(field));
        _fieldRanges[(int)field] = (_header.Length - 1 - text.Length, text.Length);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Add(DBusField field, uint number)
    {
        if (number == 0)
            return;
        Begin(field);
        _header.WriteUInt32(number);
    }

    private void Begin(DBusField field)
    {
        _header.Align(8);
        _header.WriteBytes([(byte)field, 1, TypeOf(field), 0]);
    }

    [InlineArray((int)DBusField.UnixFds)]
    private struct FieldRanges
    {
        private (int Start, int Length) _first;
    }
}
