using System.Reflection;
using System.Text;
using Kdbus.Broker.Daemon;
using Kdbus.Broker.DBus.Driver;

namespace Kdbus.Cli;

/// <summary><c>kdbus daemon</c>. Its flags follow dbus-daemon's grammar, so they have a parser of their own.</summary>
internal static class DaemonCommand
{
    private const string Name = "daemon";
    private const string Summary = "Run a bus as dbus-daemon does, with its flags and configuration files.";

    /// <summary>
    /// Creates the command for the list of commands, the man page and completion only. Its flags are taken from the usage text.
    /// </summary>
    public static Command Create()
    {
        var command = new Command(Name, $"{Summary}\nExample: kdbus daemon --session --print-address");
        string[] lines = DaemonArguments.Usage.Split('\n');
        foreach (string line in lines.Where(line => line.StartsWith("  --", StringComparison.Ordinal)))
        {
            string[] columns = line.TrimStart().Split("  ", 2, StringSplitOptions.TrimEntries);
            foreach (string flag in columns[0].Split(", "))
                command.Options.Add(Describe(flag, columns[1]));
        }
        return command;
    }

    /// <summary>Runs the daemon, or one of its helper processes, if that was asked for, and gives the exit code.</summary>
    public static int? TryRun(string[] arguments) => arguments switch
    {
        [ServiceStarter.Command, ..] => ServiceStarter.Run(arguments),
        [BackgroundProcess.Command, string parent, ..] when int.TryParse(parent, out int number) =>
            Run(arguments, 2, new BackgroundProcess(new Descriptor(number))),
        _ when Path.GetFileName(Inheritance.ProgramPath) == "dbus-daemon" => Run(arguments, 0),
        [Name, ..] => Run(arguments, 1),
        _ => null,
    };

    private static int Run(string[] arguments, int firstFlag, BackgroundProcess? background = null)
    {
        var log = new DaemonLog();
        try
        {
            Inheritance.FillStandardStreams(arguments);
            DaemonOptions options = DaemonArguments.Parse(arguments[firstFlag..], out Query query);
            if (query == Query.None)
                return new BusDaemon(options, log, background).Run();
            new Descriptor(1).Write(Encoding.UTF8.GetBytes($"{Answer(query).TrimEnd()}\n")).OrThrow("write the answer");
            return 0;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            log.ReportFailure(error.Message);
            return 1;
        }
    }

    private static Option<string> Describe(string flag, string description)
    {
        string[] parts = flag.Split(['[', '=', ']'], StringSplitOptions.RemoveEmptyEntries);
        return new(parts[0])
        {
            Description = description,
            HelpName = parts.ElementAtOrDefault(1),
            Arity = parts.Length == 1 ? ArgumentArity.Zero
                : flag.EndsWith(']') ? ArgumentArity.ZeroOrOne
                : ArgumentArity.ExactlyOne,
        };
    }

    private static string Answer(Query query) => query switch
    {
        Query.Introspect => BusDriver.Introspect(),
        Query.Version => "D-Bus Message Bus Daemon (kdbus) "
            + typeof(DaemonCommand).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()?.InformationalVersion,
        _ => $"{Summary}\n\n{DaemonArguments.Usage}",
    };
}
