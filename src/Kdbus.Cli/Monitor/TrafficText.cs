using System.Globalization;
using System.Text;
using Kdbus.Protocol;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Formats a message as one line. On a terminal its first fields are aligned in columns.</summary>
internal static class TrafficText
{
    private const int MaxExcerptLength = 64;
    private const int KindWidth = 13;
    private const int RouteWidth = 30;

    public static string Of(MonitoredMessage monitored)
    {
        string time = monitored.Time.ToString("HH:mm:ss.ffffff", CultureInfo.InvariantCulture);
        IEnumerable<string> details = monitored.Notification is NotificationInfo info ? Describe(info) : Describe(monitored);
        string kind = OutputDevice.Styled(Column(monitored.Kind, KindWidth), StyleOf(monitored));
        return $"{time} {kind} {PeerText.Escape(string.Join(' ', details))}";
    }

    private static IEnumerable<string> Describe(NotificationInfo info)
    {
        foreach ((string key, string value) in info.Fields())
            yield return key is "peer" or "name" or "role" ? value : $"{key} {value}";
        if (info.ReplyCookie is ulong cookie)
            yield return $"re #{cookie}";
    }

    private static List<string> Describe(MonitoredMessage monitored)
    {
        Message message = monitored.Message;
        List<string> words =
        [
            Column($"{monitored.Sender} -> {monitored.Receiver ?? "*"}", RouteWidth),
            message.ReplyCookie != 0 ? $"re #{message.ReplyCookie}" : $"#{message.Cookie}",
        ];
        if (message.Descriptors.Count > 0)
            words.Add($"fds={message.Descriptors.Count}");
        words.AddRange(monitored.DBus is DBusMessage dbus ? Describe(dbus) : DescribeRaw(monitored));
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

    private static string[] DescribeRaw(MonitoredMessage monitored)
    {
        ulong length = monitored.Message.PayloadLength;
        ReadOnlySpan<byte> excerpt = monitored.Excerpt.AsSpan(0, Math.Min(monitored.Excerpt.Length, MaxExcerptLength));
        return
        [
            .. monitored.Topics.Select(topic => $"topic={DBusBodyText.Quote(Encoding.UTF8.GetBytes(topic))}"),
            length == 1 ? "1 byte" : $"{length} bytes",
            excerpt.IsEmpty ? "" : DBusBodyText.Quote(excerpt) + ((ulong)excerpt.Length < length ? "..." : ""),
            monitored.Fault is null ? "" : $"({monitored.Fault})",
        ];
    }

    private static string Column(string text, int width) => OutputDevice.IsTerminal ? text.PadRight(width) : text;

    private static TextStyle StyleOf(MonitoredMessage monitored) => monitored.Notification is not null ? TextStyle.Faint
        : monitored.DBus?.Type == DBusMessageType.Error ? TextStyle.Red
        : monitored.Message.ReplyCookie != 0 ? TextStyle.Green
        : TextStyle.Cyan;
}
