using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>How the commands that talk to a bus find it.</summary>
internal static class BusOption
{
    private const string SessionVariable = "DBUS_SESSION_BUS_ADDRESS";

    public static Option<string> Option { get; } = new("--bus")
    {
        Description = "The path of an endpoint, or a D-Bus address. Default: the user's bus in $KDBUS_DOMAIN, else in the "
            + $"default domain if its socket exists, else ${SessionVariable}.",
        HelpName = "BUS",
    };

    /// <summary>Returns the socket to connect to. An abstract name starts with NUL.</summary>
    public static string PathFrom(ParseResult arguments)
    {
        if (arguments.GetValue(Option) is string given)
        {
            return given.Length == 0 ? throw new IOException("--bus needs a path or a D-Bus address")
                : given.Split('/')[0].Contains(':') && !File.Exists(given) ? PathIn(given, "--bus")
                : given;
        }
        string usual = BusConnection.DefaultEndpointPath;
        return string.IsNullOrEmpty(Environment.GetEnvironmentVariable(DomainLocation.Variable)) && !File.Exists(usual)
            && Environment.GetEnvironmentVariable(SessionVariable) is { Length: > 0 } session
                ? PathIn(session, SessionVariable)
                : usual;
    }

    /// <summary>Connects to the bus. A tool is short-lived or mostly idle, so it neither spins nor uses lanes.</summary>
    public static BusConnection Connect(ParseResult arguments, ConnectOptions? options = null) =>
        BusConnection.Connect(PathFrom(arguments), (options ?? new()) with { Spin = false, Lanes = false });

    private static string PathIn(string addresses, string origin)
    {
        try
        {
            return DBusAddress.ParseList(addresses).Select(address => address.SocketPath).FirstOrDefault(path => path is not null)
                ?? throw new FormatException("it has neither unix:path= nor unix:abstract=");
        }
        catch (FormatException fault)
        {
            throw new IOException($"Cannot use the address in {origin}: {fault.Message}", fault);
        }
    }
}
