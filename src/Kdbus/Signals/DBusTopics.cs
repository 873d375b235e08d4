using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Signals;

/// <summary>The topics of a D-Bus signal, which are in its header and arguments and not in a list.</summary>
internal static class DBusTopics
{
    public static bool Contains(ReadOnlySpan<byte> message, ReadOnlySpan<byte> topic)
    {
        var finder = new Finder(topic);
        return TryParse(message, out DBusFields fields, out int bodyStart)
            && !DBusBloom.Visit(fields, message[bodyStart..], ref finder);
    }

    public static List<string> Decode(ReadOnlySpan<byte> message)
    {
        var collector = new Collector([]);
        if (TryParse(message, out DBusFields fields, out int bodyStart))
            DBusBloom.Visit(fields, message[bodyStart..], ref collector);
        return collector.Topics;
    }

    public static bool TryParse(ReadOnlySpan<byte> message, out DBusFields fields, out int bodyStart) =>
        DBusParser.Parse(message, out fields, out bodyStart) is null && fields.Type == DBusMessageType.Signal;

    private readonly ref struct Finder(ReadOnlySpan<byte> wanted) : ITopicVisitor
    {
        private readonly ReadOnlySpan<byte> _wanted = wanted;

        public bool Visit(scoped ReadOnlySpan<byte> topic) => !topic.SequenceEqual(_wanted);
    }

    private readonly record struct Collector(List<string> Topics) : ITopicVisitor
    {
        public bool Visit(scoped ReadOnlySpan<byte> topic)
        {
            Topics.Add(Encoding.UTF8.GetString(topic));
            return Topics.Count < DBusBloom.MaxTopics;
        }
    }
}
