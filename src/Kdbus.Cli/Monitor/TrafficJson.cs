using System.Text.Json;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>A message as a JSON object.</summary>
internal static class TrafficJson
{
    public static void Write(Utf8JsonWriter json, MonitoredMessage sighting)
    {
        json.WriteStartObject();
        json.WriteString("time", sighting.Time);
        json.WriteString("kind", sighting.Kind);
        if (sighting.Notice is Notice notice)
        {
            foreach ((string key, string value) in notice.Facts())
                json.WriteString(key, value);
        }
        else
        {
            WriteMessage(json, sighting);
        }
        if (sighting.Message.ReplyCookie != 0)
            json.WriteNumber("replyCookie", sighting.Message.ReplyCookie);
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

    private static void WriteMessage(Utf8JsonWriter json, MonitoredMessage sighting)
    {
        json.WriteString("sender", sighting.Sender);
        json.WriteString("destination", sighting.Receiver);
        json.WriteNumber("cookie", sighting.Message.Cookie);
        json.WriteNumber("descriptors", sighting.Message.Descriptors.Count);
        json.WriteNumber("length", sighting.Message.PayloadLength);
        if (sighting.DBus is DBusMessage message)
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
        foreach (string topic in sighting.Topics)
            json.WriteStringValue(topic);
        json.WriteEndArray();
        RawPayload.WriteContent(json, sighting.Excerpt);
        if (sighting.Fault is not null)
            json.WriteString("fault", sighting.Fault);
    }

    private static void WriteField(Utf8JsonWriter json, string name, ReadOnlySpan<byte> value)
    {
        if (!value.IsEmpty)
            json.WriteString(name, value);
    }
}
