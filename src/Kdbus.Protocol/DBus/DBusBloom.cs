using System.Text.Unicode;

namespace Kdbus.Protocol.DBus;

/// <summary>Receives each topic string of a signal. It returns false to stop the walk.</summary>
internal interface ITopicVisitor
{
    bool Visit(scoped ReadOnlySpan<byte> topic);
}

/// <summary>
/// The strings, such as <c>member:Changed</c>, by which kdbus peers subscribe to a D-Bus signal. They are sd-bus's.
/// </summary>
internal static class DBusBloom
{
    public const int MaxTopics = 1024;

    private const int MaxArguments = 64;

    // Longer values are skipped, since hashing every prefix makes the work grow with the square of the length.
    private const int MaxValueLength = 1024;

    public static void Fill(Span<byte> filter, ulong hashCount, in DBusFields fields, ReadOnlySpan<byte> body)
    {
        var filler = new Filler(filter, hashCount);
        Visit(fields, body, ref filler);
    }

    /// <summary>Passes each topic of a signal to the visitor. Returns false if the visitor stopped the walk.</summary>
    public static bool Visit<T>(in DBusFields fields, ReadOnlySpan<byte> body, ref T visitor)
        where T : ITopicVisitor, allows ref struct
    {
        bool goesOn = visitor.Visit("message-type:signal"u8)
            && VisitOne("interface"u8, fields.Interface, ref visitor)
            && VisitOne("member"u8, fields.Member, ref visitor)
            && VisitOne("path"u8, fields.Path, ref visitor)
            && VisitPrefixes("path-slash-prefix"u8, fields.Path, '/', ref visitor);

        var reader = new DBusReader(body, fields.IsBigEndian);
        ReadOnlySpan<byte> types = fields.Signature;
        for (int index = 0; goesOn && index < MaxArguments; index++)
        {
            if (types is [byte type, ..] && DBusSignature.IsText(type))
            {
                goesOn = VisitArgument(index, reader.ReadText(type), ref visitor);
                types = types[1..];
            }
            else if (types is [(byte)'a', byte element, ..] && DBusSignature.IsText(element))
            {
                for (int end = reader.BeginArray(element); goesOn && reader.IsBefore(end);)
                    goesOn = VisitArgument(index, reader.ReadText(element), ref visitor);
                types = types[2..];
            }
            else
            {
                break;
            }
        }
        return goesOn;
    }

    private static bool VisitArgument<T>(int index, scoped ReadOnlySpan<byte> value, ref T visitor)
        where T : ITopicVisitor, allows ref struct
    {
        Span<byte> label = stackalloc byte[24];
        return Utf8.TryWrite(label, $"arg{index}", out int length) && VisitOne(label[..length], value, ref visitor)
            && Utf8.TryWrite(label, $"arg{index}-dot-prefix", out length)
            && VisitPrefixes(label[..length], value, '.', ref visitor)
            && Utf8.TryWrite(label, $"arg{index}-slash-prefix", out length)
            && VisitPrefixes(label[..length], value, '/', ref visitor);
    }

    /// <summary>Visits the whole value, and the text up to each separator both with and without it.</summary>
    private static bool VisitPrefixes<T>(
        scoped ReadOnlySpan<byte> label, scoped ReadOnlySpan<byte> value, char separator, ref T visitor)
        where T : ITopicVisitor, allows ref struct
    {
        for (int length = Math.Min(value.Length, MaxValueLength); length > 0; length--)
        {
            bool isCut = length == value.Length || value[length] == separator || value[length - 1] == separator;
            if (isCut && !VisitOne(label, value[..length], ref visitor))
                return false;
        }
        return true;
    }

    private static bool VisitOne<T>(scoped ReadOnlySpan<byte> label, scoped ReadOnlySpan<byte> value, ref T visitor)
        where T : ITopicVisitor, allows ref struct
    {
        if (value.Length > MaxValueLength)
            return true;
        Span<byte> topic = stackalloc byte[label.Length + 1 + value.Length];
        label.CopyTo(topic);
        topic[label.Length] = (byte)':';
        value.CopyTo(topic[(label.Length + 1)..]);
        return visitor.Visit(topic);
    }

    /// <summary>
    /// Adds topics to a bloom filter. Beyond <see cref="MaxTopics"/> the filter is nearly full anyway, so it sets all bits and
    /// stops. That is safe, because receivers check each signal again.
    /// </summary>
    private ref struct Filler(Span<byte> filter, ulong hashCount) : ITopicVisitor
    {
        private readonly Span<byte> _filter = filter;
        private int _count;

        public bool Visit(scoped ReadOnlySpan<byte> topic)
        {
            if (++_count > MaxTopics)
                _filter.Fill(byte.MaxValue);
            else
                BloomFilter.Add(_filter, hashCount, topic);
            return _count <= MaxTopics;
        }
    }
}
