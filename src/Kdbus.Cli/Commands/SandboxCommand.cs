using Kdbus.Cli.Sandbox;

namespace Kdbus.Cli;

/// <summary><c>kdbus sandbox</c></summary>
internal static class SandboxCommand
{
    private static readonly Argument<string[]> CommandLine =
        CommandArgument.Create("The program to confine and its arguments, after --.");

    private static readonly Option<string[]> See = Names("--see", "It may find the name and its owner.");
    private static readonly Option<string[]> Talk = Names("--talk", "It may also call and start the owner, and get its signals.");
    private static readonly Option<string[]> Own = Names("--own", "It may also own the name.");

    public static Command Create()
    {
        var command = new Command(
            "sandbox",
            "Run a command behind an endpoint that shows it only the names given, and exit as it does. Each of --see, --talk "
            + "and --own can be repeated, and a.b.* stands for a.b and every name below it.\n"
            + "This confines a program only together with something that hides the other sockets from it, such as "
            + $"bubblewrap. ${SandboxEnvironment.EndpointVariable} is the one socket to let in.\n"
            + "Example: kdbus sandbox --talk org.freedesktop.Notifications -- notify-send Hello")
        {
            CommandLine,
            See,
            Talk,
            Own,
            BusOption.Option,
        };
        command.SetAction(Run);
        return command;
    }

    private static Option<string[]> Names(string flag, string description) =>
        new(flag) { Description = description, HelpName = "NAME" };

    private static int Run(ParseResult arguments)
    {
        string[] command = CommandArgument.Read(arguments, CommandLine);
        var policy = new SandboxPolicy();
        policy.Grant(AccessLevel.See, arguments.GetValue(See) ?? []);
        policy.Grant(AccessLevel.Talk, arguments.GetValue(Talk) ?? []);
        policy.Grant(AccessLevel.Own, arguments.GetValue(Own) ?? []);
        string bus = BusOption.PathFrom(arguments);
        if (bus.StartsWith('\0'))
            throw new IOException("A sandbox needs a bus that listens on a socket file, and this address is an abstract one");

        using var runner = new ForegroundCommand();
        string name = $"sandbox-{Random.Shared.GetHexString(12, lowercase: true)}";

        // Leave a path in the fallback domain unresolved: the library checks who serves it only if it recognises the path.
        using var endpoint = CustomEndpoint.Create(name, DomainLocation.IsInFallback(bus) ? bus : FollowLinks(bus));
        endpoint.SetPolicy(policy.Entries);
        using var grants = new OwnershipGrants();
        grants.Hold(bus, policy.Ownable);
        using var environment = new SandboxEnvironment(FollowLinks(endpoint.EndpointPath));
        return runner.TryStart(command, environment.VariablesInPlaceOf(bus)) ? runner.WaitForExit() : runner.FailureCode;
    }

    private static string FollowLinks(string path) =>
        new FileInfo(path) is { LinkTarget: not null } link
            ? link.ResolveLinkTarget(returnFinalTarget: true)!.FullName
            : Path.GetFullPath(path);
}
