using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary><c>kdbus emit</c></summary>
internal static class EmitCommand
{
    private static readonly Argument<string[]> Words = new("WORD")
    {
        Description = "For a D-Bus signal: PATH INTERFACE SIGNAL [SIGNATURE [ARGUMENT...]], as for busctl.",
    };

    private static readonly Option<string[]> Topics = new("--topic")
    {
        Description = "A topic of a raw signal. May be repeated.",
        HelpName = "TOPIC",
    };

    private static readonly Option<string> Receiver = new("--destination")
    {
        Description = "Send to this peer alone.",
        HelpName = "PEER",
    };

    public static Command Create()
    {
        var command = new Command(
            "emit",
            "Send a signal.\nExample: kdbus emit --topic weather --topic city:Oslo --text snow\n"
                + "Example: kdbus emit /weather com.example.Weather Changed si Oslo -4")
        {
            Words, Topics, OutgoingPayload.Text, OutgoingPayload.File, Receiver, BusOption.Option,
        };
        command.SetAction(Emit);
        return command;
    }

    private static void Emit(ParseResult arguments)
    {
        string? receiver = arguments.GetValue(Receiver) is string name ? Operands.CheckBusName(name) : null;
        switch (Operands.From(arguments, Words), arguments.GetValue(Topics) ?? [])
        {
            case ([], []):
                throw new IOException("Give a --topic, or the PATH INTERFACE SIGNAL of a D-Bus signal");
            case ([], string[] topics):
                EmitRaw(arguments, topics, receiver);
                break;
            case (string[] words, []) when !OutgoingPayload.IsGiven(arguments):
                EmitDBus(arguments, new DBusWords(words), receiver);
                break;
            default:
                throw new IOException("Give topics and a raw payload, or a D-Bus signal, not both");
        }
    }

    private static void EmitRaw(ParseResult arguments, string[] topics, string? receiver)
    {
        if (topics.Contains(""))
            throw new IOException("A topic cannot be empty");
        using BusConnection bus = Connect(arguments);
        using var payload = OutgoingPayload.From(arguments);
        bus.Send(receiver ?? Destination.Broadcast, payload.Part, new() { Signal = new Signal(topics) });
    }

    private static void EmitDBus(ParseResult arguments, DBusWords words, string? receiver)
    {
        using BusConnection bus = Connect(arguments);
        byte[] message = words.ToMessage(DBusMessageType.Signal, DBusFlags.NoReplyExpected, bus.Id, receiver);
        using var payload = new OutgoingPayload(message);

        // D-Bus delivers a signal that has a destination without a match, so that one goes as a plain message.
        var options = new SendOptions
        {
            PayloadType = PayloadType.DBus,
            Signal = receiver is null ? Signal.OfDBusMessage(message) : null,
            Cookie = DBusWords.Serial,
            Descriptors = words.Descriptors,
        };
        bus.Send(receiver ?? Destination.Broadcast, payload.Part, options);
    }

    private static BusConnection Connect(ParseResult arguments) =>
        BusOption.Connect(arguments, new() { Description = "kdbus-emit" });
}
