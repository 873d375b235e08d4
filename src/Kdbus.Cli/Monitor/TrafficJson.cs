using System.Text.Json;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>A message as a JSON object.</summary>
internal static class TrafficJson
{
    public static void Write(Utf8JsonWriter json, MonitoredMessage monitored)
    {
        json.WriteStartObject();
        json.WriteString("time", monitored.Time);
        json.WriteString("kind", monitored.Kind);
        if (monitored.Notification is NotificationInfo info)
        {
            foreach ((string key, string value) in info.Fields())
                json.WriteString(key, value);
        }
        else
        {
            WriteMessage(json, monitored);
        }
        if (monitored.Message.ReplyCookie != 0)
            json.WriteNumber("replyCookie", monitored.Message.ReplyCookie);
        json.WriteEndObject();
    }

    public static void WriteDrops(Utf8JsonWriter json, ulong count)
    {
        json.WriteStartObject();
        json.WriteString("time", DateTime.UtcNow);
        json.WriteString("kind", "dropped");
        json.WriteNumber("count", count);
        json.WriteEndObject();
    }

    private static void WriteMessage(Utf8JsonWriter json, MonitoredMessage monitored)
    {
        json.WriteString("sender", monitored.Sender);
        json.WriteString("destination", monitored.Receiver);
        json.WriteNumber("cookie", monitored.Message.Cookie);
        json.WriteNumber("descriptors", monitored.Message.Descriptors.Count);
        json.WriteNumber("length", monitored.Message.PayloadLength);
        if (monitored.DBus is DBusMessage message)
        {
            WriteField(json, "path", message.Path);
            WriteField(json, "interface", message.Interface);
            WriteField(json, "member", message.Member);
            WriteField(json, "errorName", message.ErrorName);
            json.WritePropertyName("body");
            DBusBodyJson.Write(json, message);
            return;
        }

        json.WriteStartArray("topics");
        foreach (string topic in monitored.Topics)
            json.WriteStringValue(topic);
        json.WriteEndArray();
        RawPayload.WriteContent(json, monitored.Excerpt);
        if (monitored.Fault is not null)
            json.WriteString("fault", monitored.Fault);
    }

    private static void WriteField(Utf8JsonWriter json, string name, ReadOnlySpan<byte> value)
    {
        if (!value.IsEmpty)
            json.WriteString(name, value);
    }
}
