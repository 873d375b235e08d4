using System.Globalization;
using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary><c>kdbus call</c></summary>
internal static class CallCommand
{
    private static readonly Argument<string[]> Words = new("WORD")
    {
        Description = "PEER for a raw call; PEER PATH INTERFACE METHOD [SIGNATURE [ARGUMENT...]] for D-Bus, as for busctl.",
    };

    private static readonly Option<string> TimeLimit = new("--timeout")
    {
        Description = "How long to wait for the reply, or 'infinity'. Default: 25.",
        HelpName = "SECONDS",
    };

    private static readonly Option<bool> NoReply = new("--no-reply") { Description = "Only send, and expect no reply." };

    private static readonly Option<bool> NoAutoStart = new("--no-auto-start")
    {
        Description = "Fail if the service is not running.",
    };

    public static Command Create()
    {
        var command = new Command(
            "call",
            "Call a peer and print its reply.\nExample: kdbus call com.example.Echo --text hello\n"
                + "Example: kdbus call org.freedesktop.DBus / org.freedesktop.DBus NameHasOwner s com.example.Echo")
        {
            Words, OutgoingPayload.Text, OutgoingPayload.File, TimeLimit, NoReply, NoAutoStart,
            JsonOutput.Option, BusOption.Option,
        };
        command.SetAction(Call);
        return command;
    }

    private static void Call(ParseResult arguments)
    {
        if (Operands.From(arguments, Words) is not [string peer, .. string[] method])
            throw new IOException("Name the peer to call, as in: kdbus call com.example.Echo --text hello");
        if (method.Length > 0 && OutgoingPayload.IsGiven(arguments))
            throw new IOException("Give a raw payload or a D-Bus method, not both");
        Operands.CheckBusName(peer);
        DBusWords? words = method.Length > 0 ? new DBusWords(method) : null;
        var options = new SendOptions
        {
            Timeout = ParseTimeout(arguments.GetValue(TimeLimit)),
            NoAutoStart = arguments.GetValue(NoAutoStart),
            PayloadType = words is null ? PayloadType.Raw : PayloadType.DBus,
            Cookie = DBusWords.Serial,
            Descriptors = words?.Descriptors,
        };
        bool expectsReply = !arguments.GetValue(NoReply);
        DBusFlags flags = (expectsReply ? 0 : DBusFlags.NoReplyExpected) | (options.NoAutoStart ? DBusFlags.NoAutoStart : 0);

        using BusConnection bus = BusOption.Connect(arguments, new() { Description = "kdbus-call" });
        using OutgoingPayload payload = words is null
            ? OutgoingPayload.From(arguments)
            : new(words.ToMessage(DBusMessageType.MethodCall, flags, bus.Id, peer));
        if (!expectsReply)
        {
            bus.Send(peer, payload.Part, options);
            return;
        }
        using Message reply = bus.Call(peer, payload.Part, options);
        if (words is null)
            PrintRaw(reply, arguments.GetValue(JsonOutput.Option));
        else
            PrintDBus(reply, arguments.GetValue(JsonOutput.Option));
    }

    private static TimeSpan? ParseTimeout(string? text)
    {
        if (text is null)
            return null;
        if (!double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double seconds) || !(seconds > 0))
            throw new IOException($"--timeout needs a number of seconds above 0, or 'infinity', not '{text}'");
        return seconds > int.MaxValue ? Timeout.InfiniteTimeSpan : TimeSpan.FromSeconds(seconds);
    }

    private static void PrintRaw(Message reply, bool asJson)
    {
        if (asJson)
        {
            JsonOutput.PrintLine(json =>
            {
                json.WriteStartObject();
                json.WriteString("sender", DBusNames.NameOf(reply.Sender));
                json.WriteNumber("length", reply.Payload.Length);
                RawPayload.WriteContent(json, reply.Payload);
                json.WriteEndObject();
            });
        }
        else if (!OutputDevice.IsTerminal)
        {
            StandardOutput.Write(reply.Payload);
        }
        else if (!reply.Payload.IsEmpty)
        {
            StandardOutput.WriteLine(RawPayload.ForTerminal(reply.Payload is [.. var line, (byte)'\n'] ? line : reply.Payload));
        }
    }

    private static void PrintDBus(Message reply, bool asJson)
    {
        DBusMessage answer = ReceivedDBus.Read(reply, out string? fault)
            ?? throw new IOException($"The reply of {reply.Sender} is not a D-Bus reply: {fault}");
        if (answer.Type == DBusMessageType.Error)
        {
            string name = Encoding.ASCII.GetString(answer.ErrorName);
            string text = Encoding.UTF8.GetString(answer.Arguments.TextAt(0, out _)).TrimEnd('\n');
            throw new IOException(text.Length == 0 ? name : $"{name}: {text}");
        }
        if (asJson)
            JsonOutput.PrintLine(json => DBusBodyJson.Write(json, answer));
        else if (!answer.Signature.IsEmpty)
            StandardOutput.WriteLine(DBusBodyText.Of(answer));
    }
}
