using System.Globalization;
using Kdbus.Broker.Daemon;

namespace Kdbus.Cli;

/// <summary>Something to print in place of running a bus.</summary>
internal enum Query
{
    None,
    Help,
    Version,
    Introspect,
}

/// <summary>Parses dbus-daemon's flags.</summary>
internal static class DaemonArguments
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

    /// <summary>Reads the flags up to the first that asks a query. The options are complete only if there is none.</summary>
    public static DaemonOptions Parse(string[] flags, out Query query)
    {
        var options = new DaemonOptions(flags);
        for (int i = 0; i < flags.Length; i++)
        {
            if ((query = QueryOf(flags[i])) != Query.None)
                return options;
            string[] parts = flags[i].Split('=', 2);
            bool takesValue = parts[0] is "--config-file" or "--address" or "--print-address" or "--print-pid";
            bool valueFollows = takesValue && parts.Length == 1 && i + 1 < flags.Length && !flags[i + 1].StartsWith('-');
            string? value = valueFollows ? flags[++i] : parts.ElementAtOrDefault(1);
            options = takesValue ? With(options, parts[0], value) : With(options, flags[i]);
        }

        query = Query.None;
        return options.ConfigFile == ""
            ? throw Misuse("No configuration file: give --session, --system or --config-file=FILE")
            : options;
    }

    private static Query QueryOf(string flag) => flag switch
    {
        "--help" or "-h" or "-?" => Query.Help,
        "--version" => Query.Version,
        "--introspect" => Query.Introspect,
        _ => Query.None,
    };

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

    private static DaemonOptions With(DaemonOptions options, string flag) => flag switch
    {
        "--session" or "--system" => With(options, "--config-file", $"/usr/share/dbus-1/{flag[2..]}.conf"),
        "--fork" => options with { Fork = true },
        "--nofork" => options with { Fork = false },
        "--nopidfile" => options with { WritesPidFile = false },
        "--syslog" => options with { Log = LogTargets.StandardError | LogTargets.Syslog },
        "--syslog-only" => options with { Log = LogTargets.Syslog },
        "--nosyslog" => options with { Log = LogTargets.StandardError },
        "--systemd-activation" => options with { UsesSystemd = true },
        "--no-spin" => options with { Spin = false },
        _ when flag.StartsWith("--ready-event-handle", StringComparison.Ordinal) =>
            throw Misuse("--ready-event-handle is for Windows: wait for the output of --print-address"),
        _ => throw Misuse($"Unknown argument \"{flag}\""),
    };

    private static DaemonOptions With(DaemonOptions options, string flag, string? value) => flag switch
    {
        "--print-address" when options.AddressOutput is null => options with { AddressOutput = OutputOf(flag, value) },
        "--print-pid" when options.PidOutput is null => options with { PidOutput = OutputOf(flag, value) },
        "--address" or "--config-file" when string.IsNullOrEmpty(value) => throw Misuse($"{flag} needs a value"),
        "--address" when options.Address is null => options with { Address = value },

        // A reload must find it again after we have left this directory.
        "--config-file" when options.ConfigFile == "" =>
            options with { ConfigFile = value!.StartsWith('/') ? value : Path.Join(Environment.CurrentDirectory, value) },
        "--config-file" => throw Misuse($"Two configuration files were given, {options.ConfigFile} and {value}"),
        _ => throw Misuse($"{flag} was given twice"),
    };
}
