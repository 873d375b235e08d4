namespace Kdbus.Cli;

/// <summary><c>kdbus serve</c></summary>
internal static class ServeCommand
{
    private static readonly Option<string> Domain = new("--domain")
    {
        Description = "The directory to serve. Default: $KDBUS_DOMAIN, else $XDG_RUNTIME_DIR/kdbus, else /tmp/kdbus-UID.",
        HelpName = "DIR",
    };

    public static Command Create()
    {
        var command = new Command(
            "serve", "Serve a domain with the bus UID-user, until SIGTERM or SIGINT.\nExample: kdbus serve &")
        {
            Domain,
            BrokerOptions.Access,
            BrokerOptions.NoSpin,
        };
        command.SetAction(Serve);
        return command;
    }

    private static int Serve(ParseResult arguments)
    {
        string domain = arguments.GetValue(Domain) ?? DomainLocation.Default;
        if (domain.Length == 0)
            throw new IOException("--domain needs the name of a directory");

        var stop = new TaskCompletionSource();
        using var signals = new SignalHandlers(_ => stop.TrySetResult(), UnixSignal.Terminate, UnixSignal.Interrupt);
        BrokerOptions.RaiseDescriptorLimit();
        using var broker = BusBroker.Start(BrokerOptions.From(arguments) with { DomainPath = domain });
        Terminal.WriteLine($"serving {broker.BusPath}");
        Task.WaitAny(stop.Task, broker.Completion);
        if (broker.Completion.IsFaulted)
            broker.Completion.GetAwaiter().GetResult();
        return 0;
    }
}
