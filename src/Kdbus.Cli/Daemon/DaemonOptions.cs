using System.Globalization;

namespace Kdbus.Cli.Daemon;

/// <summary>Something to print in place of running a bus.</summary>
internal enum Query
{
    None,
    Help,
    Version,
    Introspect,
}

[Flags]
internal enum LogTargets
{
    StandardError = 1,
    Syslog = 2,
}

/// <summary>dbus-daemon's flags. What is null is left to the configuration file.</summary>
internal sealed record DaemonOptions(IReadOnlyList<string> Flags)
{
    public const string Usage = """
        Usage: kdbus daemon --session | --system | --config-file=FILE [FLAGS]

          --session              Use /usr/share/dbus-1/session.conf.
          --system               Use /usr/share/dbus-1/system.conf.
          --config-file=FILE     Use this configuration.
          --address=ADDRESS      Listen here, in place of every <listen>.
          --print-address[=FD]   Print the address when the bus is ready, by default to standard output.
          --print-pid[=FD]       Print the process ID likewise.
          --fork, --nofork       Go into the background, or stay, whatever the configuration says.
          --nopidfile            Write no pid file.
          --syslog               Log to the system log and to standard error.
          --syslog-only          Log to the system log alone.
          --nosyslog             Log to standard error alone.
          --systemd-activation   Have systemd start the services that name a unit.
          --no-spin              Sleep at once when there is no work: less CPU time, more latency.
          --introspect           Print the interfaces of the bus.
          --version              Print the version.
        """;

    public Query Query { get; private init; }

    public string ConfigFile { get; private init; } = "";

    public string? Address { get; private init; }

    public Descriptor? AddressOutput { get; private init; }

    public Descriptor? PidOutput { get; private init; }

    public bool? Fork { get; private init; }

    public bool WritesPidFile { get; private init; } = true;

    public LogTargets? Log { get; private init; }

    public bool UsesSystemd { get; private init; }

    public bool Spin { get; private init; } = true;

    public static DaemonOptions Parse(string[] flags)
    {
        var options = new DaemonOptions(flags);
        for (int i = 0; i < flags.Length && options.Query == Query.None; i++)
        {
            string[] parts = flags[i].Split('=', 2);
            bool takesValue = parts[0] is "--config-file" or "--address" or "--print-address" or "--print-pid";
            bool valueFollows = takesValue && parts.Length == 1 && i + 1 < flags.Length && !flags[i + 1].StartsWith('-');
            string? value = valueFollows ? flags[++i] : parts.ElementAtOrDefault(1);
            options = takesValue ? options.With(parts[0], value) : options.With(flags[i]);
        }
        return options is { Query: Query.None, ConfigFile: "" }
            ? throw Misuse("No configuration file: give --session, --system or --config-file=FILE")
            : options;
    }

    private static IOException Misuse(string cause) => new($"{cause} (see --help)");

    private static Descriptor OutputOf(string flag, string? value)
    {
        if (string.IsNullOrEmpty(value))
            return new Descriptor(1);
        if (!int.TryParse(value, NumberStyles.None, CultureInfo.InvariantCulture, out int number))
            throw Misuse($"{flag} takes the number of a descriptor, not \"{value}\"");
        var output = new Descriptor(number);
        return Inheritance.IsInherited(output) ? output : throw Misuse($"{flag}: descriptor {number} is not open");
    }

    private DaemonOptions With(string flag) => flag switch
    {
        "--help" or "-h" or "-?" => this with { Query = Query.Help },
        "--version" => this with { Query = Query.Version },
        "--introspect" => this with { Query = Query.Introspect },
        "--session" or "--system" => With("--config-file", $"/usr/share/dbus-1/{flag[2..]}.conf"),
        "--fork" => this with { Fork = true },
        "--nofork" => this with { Fork = false },
        "--nopidfile" => this with { WritesPidFile = false },
        "--syslog" => this with { Log = LogTargets.StandardError | LogTargets.Syslog },
        "--syslog-only" => this with { Log = LogTargets.Syslog },
        "--nosyslog" => this with { Log = LogTargets.StandardError },
        "--systemd-activation" => this with { UsesSystemd = true },
        "--no-spin" => this with { Spin = false },
        _ when flag.StartsWith("--ready-event-handle", StringComparison.Ordinal) =>
            throw Misuse("--ready-event-handle is for Windows: wait for the output of --print-address"),
        _ => throw Misuse($"Unknown argument \"{flag}\""),
    };

    private DaemonOptions With(string flag, string? value) => flag switch
    {
        "--print-address" when AddressOutput is null => this with { AddressOutput = OutputOf(flag, value) },
        "--print-pid" when PidOutput is null => this with { PidOutput = OutputOf(flag, value) },
        "--address" or "--config-file" when string.IsNullOrEmpty(value) => throw Misuse($"{flag} needs a value"),
        "--address" when Address is null => this with { Address = value },

        // A reload must find it again after we have left this directory.
        "--config-file" when ConfigFile == "" =>
            this with { ConfigFile = value!.StartsWith('/') ? value : Path.Join(Environment.CurrentDirectory, value) },
        "--config-file" => throw Misuse($"Two configuration files were given, {ConfigFile} and {value}"),
        _ => throw Misuse($"{flag} was given twice"),
    };
}
