using Tmds.DBus.Protocol;

namespace Kdbus.Tmds;

/// <summary>
/// Runs a <see cref="DBusConnection"/> over the shared memory and the lanes of Kdbus.NET. On any other bus it uses the plain
/// socket, as <see cref="DBusConnectionOptions"/> does.
/// </summary>
/// <param name="address">The D-Bus address of the bus.</param>
public class KdbusConnectionOptions(string address) : DBusConnectionOptions(address)
{
    /// <summary>
    /// Whether to use the socket on every bus. Set it if the program passes descriptors, which Tmds.DBus.Protocol can do only on
    /// a socket.
    /// </summary>
    public bool PassDescriptors { get; set; }

    /// <summary>
    /// Whether the reading thread polls for up to 0.1 ms, while that pays off, before it sleeps; true by default.
    /// </summary>
    public bool Spin { get; set; } = true;

    /// <inheritdoc/>
    protected override async ValueTask<SetupResult> SetupAsync(CancellationToken cancellationToken)
    {
        SetupResult setup = await base.SetupAsync(cancellationToken).ConfigureAwait(false);
        if (!PassDescriptors && OperatingSystem.IsLinux()
            && await BusFinder.TryConnectAsync(setup.ConnectionAddress, Spin, cancellationToken).ConfigureAwait(false) is { } bus)
        {
            setup.TeardownToken = setup.ConnectionStream = new BusStream(bus);
        }
        return setup;
    }

    /// <inheritdoc/>
    protected override void Teardown(object? token) => (token as BusStream)?.Dispose();
}
