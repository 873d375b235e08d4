using System.Text;

namespace Kdbus.Signals;

/// <summary>The first part of a signal with topics: each topic in UTF-8, followed by a NUL.</summary>
internal static class TopicList
{
    /// <summary>The payload type of a signal with topics: "KdbusTop" in ASCII.</summary>
    public static PayloadType PayloadType => new(0x4B64627573546F70);

    public static byte[] Encode(string topic)
    {
        ArgumentException.ThrowIfNullOrEmpty(topic);
        return topic.Contains('\0', StringComparison.Ordinal)
            ? throw new ArgumentException("A topic cannot contain a NUL.", nameof(topic))
            : Encoding.UTF8.GetBytes(topic);
    }

    public static string[] Decode(ReadOnlySpan<byte> list) =>
        Encoding.UTF8.GetString(list).Split('\0', StringSplitOptions.RemoveEmptyEntries);

    public static bool Contains(ReadOnlySpan<byte> list, ReadOnlySpan<byte> topic)
    {
        foreach (Range entry in list.Split((byte)0))
        {
            if (list[entry].SequenceEqual(topic))
                return true;
        }
        return false;
    }
}
