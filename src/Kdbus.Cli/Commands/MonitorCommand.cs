namespace Kdbus.Cli;

/// <summary><c>kdbus monitor</c></summary>
internal static class MonitorCommand
{
    private const long PoolSize = 64 << 20;

    private static readonly Argument<string[]> Peers = new("PEER")
    {
        Description = "Show only what is from, to or about one of these names or unique names.",
    };

    private static readonly Option<string[]> Rules = new("--match")
    {
        Description = "Show only what passes this D-Bus match rule. If repeated, any of them.",
        HelpName = "RULE",
    };

    private static readonly CountOption Count = new() { Description = "End after N messages." };

    private static readonly Option<string> Capture = new("--pcap")
    {
        Description = "Also write the D-Bus messages to a capture for Wireshark; - writes it in place of the usual output.",
        HelpName = "FILE",
    };

    public static Command Create()
    {
        var command = new Command(
            "monitor",
            "Show the messages on a bus as they pass, until SIGINT or SIGTERM.\n"
                + "Example: kdbus monitor com.example.Echo --match type=method_call --pcap echo.pcap")
        {
            Peers, Rules, Count, Capture, JsonOutput.Option, BusOption.Option,
        };
        command.SetAction(Monitor);
        return command;
    }

    private static void Monitor(ParseResult arguments)
    {
        var filter = new TrafficFilter(Operands.From(arguments, Peers), arguments.GetValue(Rules) ?? []);
        long count = Count.From(arguments) ?? long.MaxValue;
        string? capturePath = arguments.GetValue(Capture);
        TrafficFormat format = (capturePath, arguments.GetValue(JsonOutput.Option)) switch
        {
            ("", _) => throw new IOException("--pcap needs the name of a file, or -"),
            ("-", true) => throw new IOException("--json and --pcap - cannot share standard output"),
            ("-", _) when OutputDevice.IsTerminal => throw new IOException("--pcap - does not write to a terminal"),
            ("-", _) => TrafficFormat.None,
            (_, true) => TrafficFormat.Json,
            _ => TrafficFormat.Text,
        };

        var options = new ConnectOptions
        {
            Kind = ConnectionKind.Monitor,
            Description = "kdbus-monitor",
            PoolSize = PoolSize,
            AcceptDescriptors = false,
            ReceiveMetadata = MetadataKinds.Timestamp,
        };
        using BusConnection bus = BusOption.Connect(arguments, options);
        using PcapWriter? capture = capturePath is null ? null : new PcapWriter(capturePath);
        var monitor = new TrafficMonitor(bus, filter, format, capture);
        using var stop = new StopRequest();
        Terminal.WriteLine($"monitoring {bus.EndpointPath.Replace('\0', '@')}");
        monitor.Run(count, stop.Token);
    }
}
