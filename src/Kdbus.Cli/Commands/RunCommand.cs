using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary><c>kdbus run</c></summary>
internal static class RunCommand
{
    private static readonly Argument<string[]> CommandLine =
        CommandArgument.Create("The program and its arguments, after --.");

    private static readonly Option<bool> Ioctl = new("--ioctl")
    {
        Description = "Also give the command, and all its children, the ABI of the kdbus kernel module.",
    };

    public static Command Create()
    {
        var command = new Command(
            "run", "Run a command on a private bus, and exit as it does.\nExample: kdbus run -- dotnet test")
        {
            CommandLine,
            Ioctl,
            BrokerOptions.NoSpin,
        };
        command.SetAction(Run);
        return command;
    }

    private static int Run(ParseResult arguments)
    {
        string[] command = CommandArgument.Read(arguments, CommandLine);
        using var runner = new ForegroundCommand();
        using Interception? interception = arguments.GetValue(Ioctl) ? new Interception() : null;
        using var broker = BusBroker.Start(BrokerOptions.From(arguments));
        Dictionary<string, string> environment = OsText.CopyEnvironment();
        environment[DomainLocation.Variable] = broker.DomainPath;
        environment["DBUS_SESSION_BUS_ADDRESS"] = DBusAddress.OfUnixPath(broker.BusPath);
        if (!runner.TryStart(
            interception?.Wrap(command) ?? command, environment, interception is null ? [] : [interception.Inherited]))
        {
            return runner.FailureCode;
        }
        interception?.ServeWith(broker, runner.ProcessId);

        // Raise the limit only after the start, so that the command inherits our original one.
        BrokerOptions.RaiseDescriptorLimit();
        broker.Completion.ContinueWith(
            stopped => Terminal.WriteLine($"The bus has stopped: {stopped.Exception!.InnerException}"),
            TaskContinuationOptions.OnlyOnFaulted);
        return runner.WaitForExit();
    }
}
