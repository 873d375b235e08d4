using System.Net.Sockets;

namespace Kdbus.Tmds;

/// <summary>Finds out whether a D-Bus address leads to Kdbus.NET. Errors in the address are left for Tmds to report.</summary>
internal static class BusFinder
{
    // A socket peer sends its replies without waiting for room, so the pool must hold many. Only what is written takes memory.
    private const long PoolSize = 128 << 20;

    // The probe that identifies our broker. The native handshake cannot be the probe, since another bus would treat it as a
    // protocol violation and might log it. An unknown command during authentication is harmless: the specification has it
    // answered with ERROR, and the text after that identifies our broker. A proxy in front of our broker passes that text on. The
    // native handshake then fails at once, because the proxy either refuses it as a malformed line or loses the descriptor that
    // comes with the answer.
    private static readonly byte[] Probe = [.. "\0EXTENSION_KDBUS\r\n"u8];

    /// <summary>
    /// Connects natively to the first bus in the list that answers. Returns null if that bus is not ours, or refuses.
    /// </summary>
    public static async Task<BusConnection?> TryConnectAsync(string addresses, bool spin, CancellationToken cancellation)
    {
        try
        {
            foreach (DBusAddress address in DBusAddress.ParseList(addresses))
            {
                if (address.SocketPath is not string path)
                    return null;
                if (await IsOursAsync(path, cancellation).ConfigureAwait(false) is bool isOurs)
                    return isOurs ? await ConnectAsync(address, path, spin, cancellation).ConfigureAwait(false) : null;
            }
            return null;
        }
        catch (Exception failure) when (failure is FormatException or ArgumentException or BusException)
        {
            return null;
        }
    }

    private static async Task<BusConnection?> ConnectAsync(
        DBusAddress address, string path, bool spin, CancellationToken cancellation)
    {
        var options = new ConnectOptions { Spin = spin, PoolSize = PoolSize };
        BusConnection bus = await BusConnection.ConnectAsync(path, options, cancellation).ConfigureAwait(false);
        if (!address.Parameters.TryGetValue("guid", out string? text) || (Guid.TryParse(text, out Guid id) && id == bus.BusId))
            return bus;
        await bus.DisposeAsync().ConfigureAwait(false);
        return null;
    }

    /// <summary>Whether the bus at a path is Kdbus.NET, or null if nothing answers there.</summary>
    private static async Task<bool?> IsOursAsync(string path, CancellationToken cancellation)
    {
        using var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            await socket.ConnectAsync(new UnixDomainSocketEndPoint(path), cancellation).ConfigureAwait(false);
            await socket.SendAsync(Probe, cancellation).ConfigureAwait(false);
            byte[] answer = new byte[256];
            int length = await socket.ReceiveAsync(answer, cancellation).ConfigureAwait(false);
            return answer.AsSpan(0, length).SequenceEqual(DBusAuthentication.UnknownCommand);
        }
        catch (SocketException)
        {
            return null;
        }
    }
}
