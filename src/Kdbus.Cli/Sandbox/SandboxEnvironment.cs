using Kdbus.Broker.Nodes;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli.Sandbox;

/// <summary>
/// Sets up the environment so that a command finds the endpoint, however it looks for its bus. Without a domain of their own,
/// native programs would fall back on the default one, so they get a directory whose user bus is a link to the endpoint.
/// </summary>
internal sealed class SandboxEnvironment : IDisposable
{
    public const string EndpointVariable = "KDBUS_ENDPOINT";

    private static readonly string[] Withheld =
        ["DBUS_STARTER_ADDRESS", "DBUS_STARTER_BUS_TYPE", "DBUS_SESSION_BUS_PID", "DBUS_SESSION_BUS_WINDOWID"];

    private readonly string _endpoint;
    private readonly DomainDirectory _domain = DomainDirectory.Claim(null);

    public SandboxEnvironment(string endpoint)
    {
        _endpoint = endpoint;
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(Link)!);
            File.CreateSymbolicLink(Link, endpoint);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    private string Link => DomainLocation.UserBusIn(_domain.FullPath);

    /// <summary>
    /// Returns our environment variables, with each address of the unconfined bus replaced by that of the endpoint.
    /// </summary>
    public Dictionary<string, string> VariablesInPlaceOf(string bus)
    {
        string address = DBusAddress.OfUnixPath(_endpoint);
        FileIdentity? open = IdentityOf(bus);
        var variables = OsText.CopyEnvironment()
            .Where(variable => !Withheld.Contains(variable.Key))
            .ToDictionary(variable => variable.Key, variable => LeadsTo(variable.Value, open) ? address : variable.Value);
        variables["DBUS_SESSION_BUS_ADDRESS"] = address;
        variables[DomainLocation.Variable] = _domain.FullPath;
        variables[EndpointVariable] = _endpoint;
        return variables;
    }

    public void Dispose()
    {
        Files.Remove(Files.WorkingDirectory, Link);
        _domain.Dispose();
    }

    private static FileIdentity? IdentityOf(string path) =>
        Files.Status(Files.WorkingDirectory, path, followLink: true, out FileStatus status).Failed ? null : status.Identity;

    private static bool LeadsTo(string value, FileIdentity? socket)
    {
        try
        {
            return socket is not null && value.Contains("unix:") && DBusAddress.ParseList(value)
                .Any(address => address.SocketPath is [not '\0', ..] path && IdentityOf(path) == socket);
        }
        catch (FormatException)
        {
            return false;
        }
    }
}
