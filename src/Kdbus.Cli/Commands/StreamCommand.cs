using System.Globalization;

namespace Kdbus.Cli;

/// <summary><c>kdbus stream</c></summary>
internal static class StreamCommand
{
    private const int TextBytes = 64;
    private const int JsonBytes = 4096;
    private const int MaxBytes = 16 << 20;

    private static readonly Argument<string> Name = new("NAME") { Description = "The name of the data stream." };

    private static readonly CountOption Count = new() { Description = "End after N samples." };

    private static readonly Option<string> Bytes = new("--bytes")
    {
        Description = $"Show the first N bytes of each sample. Default: {TextBytes}, or {JsonBytes} with --json.",
        HelpName = "N",
    };

    private static readonly Option<bool> Hex = new("--hex") { Description = "Show the bytes in hexadecimal." };

    private static readonly Option<bool> NoHistory = new("--no-history")
    {
        Description = "Leave out the samples that the publisher keeps for late subscribers.",
    };

    public static Command Create()
    {
        var command = new Command(
            "stream",
            "Show the samples of a data stream, until SIGINT or SIGTERM.\n"
                + "Example: kdbus stream com.example.Camera.Frames --hex --count 10")
        {
            Name, Count, Bytes, Hex, NoHistory, JsonOutput.Option, BusOption.Option,
        };
        command.SetAction(Show);
        return command;
    }

    private static void Show(ParseResult arguments)
    {
        long count = Count.From(arguments) ?? long.MaxValue;
        bool asJson = arguments.GetValue(JsonOutput.Option);
        int maxBytes = arguments.GetValue(Bytes) is string given ? ParseBytes(given) : asJson ? JsonBytes : TextBytes;
        var printer = new SamplePrinter(asJson, arguments.GetValue(Hex));

        using BusConnection bus = BusOption.Connect(arguments, new() { Description = "kdbus-stream" });
        using StreamSubscriber subscriber =
            bus.CreateSubscriber(arguments.GetRequiredValue(Name), new() { ReceiveHistory = !arguments.GetValue(NoHistory) });
        using var stop = new StopRequest();
        Terminal.WriteLine($"subscribed to {subscriber.Name}{(subscriber.HasPublisher ? "" : ", which has no publisher yet")}");
        new SampleWatcher(subscriber, maxBytes, printer).Run(count, stop.Token);
    }

    private static int ParseBytes(string text) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out int bytes) && bytes <= MaxBytes
            ? bytes
            : throw new IOException($"--bytes needs a whole number from 0 to {MaxBytes}, not '{text}'");
}
