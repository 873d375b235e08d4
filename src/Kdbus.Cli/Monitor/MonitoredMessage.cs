using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>
/// A message that a monitor has received, decoded as far as it can be. It is valid until the message is disposed.
/// </summary>
internal sealed class MonitoredMessage
{
    /// <summary>The most that is shown of a payload that is not D-Bus.</summary>
    private const int MaxExcerptLength = 4096;

    public MonitoredMessage(Message message)
    {
        Message = message;
        Nanoseconds = message.Metadata.Timestamp?.RealtimeNanoseconds ?? Clock.Realtime;
        if (message.Notification is Notification notification)
        {
            Notification = NotificationInfo.Of(notification, message.Destination.Id);
            return;
        }
        try
        {
            DBus = ReceivedDBus.Read(message, out string? fault);
            Fault = fault is not null && message.PayloadType == PayloadType.DBus ? $"not valid D-Bus: {fault}" : null;
            Excerpt = DBus is null ? RawPayload.StartOf(message, MaxExcerptLength) : [];
        }
        catch (BusException unreadable)
        {
            Fault = unreadable.Message;
        }
    }

    public Message Message { get; }

    /// <summary>When the bus took the message, in nanoseconds since 1970.</summary>
    public ulong Nanoseconds { get; }

    public DateTime Time => DateTime.UnixEpoch.AddTicks((long)(Nanoseconds / TimeSpan.NanosecondsPerTick));

    public NotificationInfo? Notification { get; }

    public DBusMessage? DBus { get; }

    public byte[] Excerpt { get; } = [];

    /// <summary>Why the payload could not be read or decoded.</summary>
    public string? Fault { get; }

    /// <summary>The message that D-Bus peers get for this one, if there is any.</summary>
    public DBusMessage? DBusForm => field ??= DBus ?? Notification?.ToSignal();

    public string Kind => Notification?.Kind ?? DBus?.Type switch
    {
        DBusMessageType.MethodCall => "call",
        DBusMessageType.MethodReturn => "reply",
        DBusMessageType.Error => "error",
        DBusMessageType.Signal => "signal",
        _ => Message.IsCall ? "call" : Message.ReplyCookie != 0 ? "reply" : Message.IsSignal ? "signal" : "message",
    };

    public string Sender => NameOf(Message.Sender);

    /// <summary>The name of the receiver, or null for a broadcast.</summary>
    public string? Receiver =>
        Message.Destination.Name ?? (Message.Destination.Id == ConnectionId.Broadcast ? null : NameOf(Message.Destination.Id));

    /// <summary>The topics of a raw signal. It is empty for a D-Bus message.</summary>
    public IReadOnlyList<string> Topics => Message.PayloadType == PayloadType.DBus ? [] : Message.Topics;

    private static string NameOf(ConnectionId id) => System.Text.Encoding.ASCII.GetString(DBusNames.NameOf(id));
}
