using System.Net.Sockets;

namespace Kdbus.Tmds;

/// <summary>Finds out whether a D-Bus address leads to Kdbus.NET. What is wrong with one is left for Tmds to report.</summary>
internal static class BusFinder
{
    // Nothing makes a socket peer wait with its replies, so there must be room for many. Only what is written takes memory.
    private const long PoolSize = 128 << 20;

    // The native handshake would be a protocol violation to another bus, which may log it. An unknown command during
    // authentication is not: the specification has it answered with ERROR, and the words after that tell our broker apart.
    // A proxy in front of our broker passes those words on. The native handshake then fails at once: the proxy either
    // refuses it as a malformed line, or loses the descriptor that comes with the answer.
    private static readonly byte[] Question = [.. "\0EXTENSION_KDBUS\r\n"u8];

    /// <summary>Null unless the first bus in the list that answers is ours and takes a native connection.</summary>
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

    /// <summary>Null if nothing answers there.</summary>
    private static async Task<bool?> IsOursAsync(string path, CancellationToken cancellation)
    {
        using var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            await socket.ConnectAsync(new UnixDomainSocketEndPoint(path), cancellation).ConfigureAwait(false);
            await socket.SendAsync(Question, cancellation).ConfigureAwait(false);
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
