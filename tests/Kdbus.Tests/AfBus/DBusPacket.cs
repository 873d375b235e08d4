using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Tests.AfBus;

/// <summary>A D-Bus message whose arguments are strings. Unless told otherwise, it is a signal to nobody in particular.</summary>
internal sealed record DBusPacket
{
    public DBusMessageType Type { get; init; } = DBusMessageType.Signal;

    public string Interface { get; init; } = "com.example.Clock";

    public string Member { get; init; } = "Tick";

    public string Destination { get; init; } = "";

    public string Sender { get; init; } = "";

    public string[] Arguments { get; init; } = ["com.example.Zone", "/zones/utc"];

    public bool IsBigEndian { get; init; }

    public static DBusPacket Announcing(string member, string name) =>
        new() { Interface = "org.freedesktop.DBus", Member = member, Arguments = [name] };

    public byte[] ToBytes()
    {
        var body = new DBusWriter();
        body.Reset(IsBigEndian);
        foreach (string argument in Arguments)
            body.WriteText(argument);
        var fields = new DBusFields
        {
            IsBigEndian = IsBigEndian,
            Type = Type,
            Serial = 1,
            Path = "/com/example/clock"u8,
            Interface = Encoding.UTF8.GetBytes(Interface),
            Member = Encoding.UTF8.GetBytes(Member),
            Destination = Encoding.UTF8.GetBytes(Destination),
            Sender = Encoding.UTF8.GetBytes(Sender),
            Signature = Encoding.UTF8.GetBytes(new string('s', Arguments.Length)),
        };
        var message = new DBusMessage();
        message.Set(fields, body.Written);
        byte[] bytes = new byte[message.Length];
        message.CopyTo(bytes);
        return bytes;
    }
}
