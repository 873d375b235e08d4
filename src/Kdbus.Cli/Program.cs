using Kdbus.Cli;

args = OsText.RestoreArguments(args);
if ((DaemonCommand.TryRun(args) ?? Interception.TryRunHelper(args)) is int exitCode)
    return exitCode;

var root = new Command("kdbus", "A message bus for the processes of one Linux machine.")
{
    ServeCommand.Create(),
    RunCommand.Create(),
    DaemonCommand.Create(),
    ListCommand.Create(),
    InfoCommand.Create(),
    TopCommand.Create(),
    CallCommand.Create(),
    EmitCommand.Create(),
    MonitorCommand.Create(),
    StreamCommand.Create(),
    CheckCommand.Create(),
    SandboxCommand.Create(),
    BenchCommand.Create(),
    BenchCommand.CreatePeer(),
};
root.Options.Add(new System.CommandLine.Help.HelpOption("--help", "-h"));
root.Options.Add(new VersionOption());
root.Subcommands.Add(Kdbus.Cli.Reference.Completion.Create(root));
root.Subcommands.Add(Kdbus.Cli.Reference.Manual.Create(root));

try
{
    // A closed standard stream would be taken by whatever is opened next, such as the bus's socket, and output would go there.
    Inheritance.FillStandardStreams(args);
    if (args is ["run" or "sandbox", ..])
        args = CommandArgument.InsertEndOfOptions(args, root.Subcommands.Single(command => command.Name == args[0]));

    // No response files: an argument of a command that we run may well start with '@'.
    ParseResult parsed = root.Parse(args, new ParserConfiguration { ResponseFileTokenReplacer = null });
    if (parsed is { Action: System.CommandLine.Invocation.ParseErrorAction, Errors: [var first, ..] } && args.Length > 0)
    {
        Command command = parsed.CommandResult.Command;
        string cause = parsed.UnmatchedTokens is [string unknown, ..] ? $"'{unknown}' is not understood." : first.Message;
        throw new IOException($"{cause} See: kdbus {(command == root ? "" : command.Name + " ")}--help");
    }
    return parsed.Invoke(new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
}
catch (OutputClosedException)
{
    return 0;
}
catch (Exception error) when (error is IOException or UnauthorizedAccessException)
{
    Terminal.WriteLine(error.Message);
    return 1;
}
