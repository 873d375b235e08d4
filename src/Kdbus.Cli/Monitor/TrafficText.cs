using System.Globalization;
using System.Text;
using Kdbus.Protocol;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Formats a message as one line. On a terminal its first fields are aligned in columns.</summary>
internal static class TrafficText
{
    private const int LongestExcerpt = 64;
    private const int KindWidth = 13;
    private const int RouteWidth = 30;

    public static string Of(MonitoredMessage sighting)
    {
        string time = sighting.Time.ToString("HH:mm:ss.ffffff", CultureInfo.InvariantCulture);
        IEnumerable<string> details = sighting.Notice is Notice notice ? Describe(notice) : Describe(sighting);
        string kind = OutputDevice.Styled(Column(sighting.Kind, KindWidth), StyleOf(sighting));
        return $"{time} {kind} {PeerText.Escape(string.Join(' ', details))}";
    }

    private static IEnumerable<string> Describe(Notice notice)
    {
        foreach ((string key, string value) in notice.Facts())
            yield return key is "peer" or "name" or "role" ? value : $"{key} {value}";
        if (notice.ReplyCookie is ulong cookie)
            yield return $"re #{cookie}";
    }

    private static List<string> Describe(MonitoredMessage sighting)
    {
        Message message = sighting.Message;
        List<string> words =
        [
            Column($"{sighting.Sender} -> {sighting.Receiver ?? "*"}", RouteWidth),
            message.ReplyCookie != 0 ? $"re #{message.ReplyCookie}" : $"#{message.Cookie}",
        ];
        if (message.Descriptors.Count > 0)
            words.Add($"fds={message.Descriptors.Count}");
        words.AddRange(sighting.DBus is DBusMessage dbus ? Describe(dbus) : DescribeRaw(sighting));
        words.RemoveAll(word => word.Length == 0);
        return words;
    }

    private static string[] Describe(DBusMessage message) =>
    [
        Encoding.ASCII.GetString(message.Path),
        Encoding.ASCII.GetString(message.Interface),
        Encoding.ASCII.GetString(message.Member),
        Encoding.ASCII.GetString(message.ErrorName),
        DBusBodyText.Of(message),
    ];

    private static string[] DescribeRaw(MonitoredMessage sighting)
    {
        ulong length = sighting.Message.PayloadLength;
        ReadOnlySpan<byte> excerpt = sighting.Excerpt.AsSpan(0, Math.Min(sighting.Excerpt.Length, LongestExcerpt));
        return
        [
            .. sighting.Topics.Select(topic => $"topic={DBusBodyText.Quote(Encoding.UTF8.GetBytes(topic))}"),
            length == 1 ? "1 byte" : $"{length} bytes",
            excerpt.IsEmpty ? "" : DBusBodyText.Quote(excerpt) + ((ulong)excerpt.Length < length ? "..." : ""),
            sighting.Fault is null ? "" : $"({sighting.Fault})",
        ];
    }

    private static string Column(string text, int width) => OutputDevice.IsTerminal ? text.PadRight(width) : text;

    private static TextStyle StyleOf(MonitoredMessage sighting) => sighting.Notice is not null ? TextStyle.Faint
        : sighting.DBus?.Type == DBusMessageType.Error ? TextStyle.Red
        : sighting.Message.ReplyCookie != 0 ? TextStyle.Green
        : TextStyle.Cyan;
}
