using Kdbus.Broker.Configuration;
using Kdbus.Broker.Nodes;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>The sockets that a daemon listens on, and the files that it made for them.</summary>
internal sealed class BusSockets(ServiceManager manager, ILogger log) : IDisposable
{
    private const string NameLetters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

    // The policy decides who may connect.
    private const UnixFileMode ForEveryone = (UnixFileMode)0b111_111_111;

    private readonly List<(Descriptor Socket, string Name)> _sockets = [];
    private readonly List<OwnedFile> _files = [];

    /// <summary>The directories that hold socket files. An abstract socket has none.</summary>
    public List<string> Directories =>
    [
        .. _sockets.Select(socket => socket.Name).Where(name => name is [not '\0', ..])
            .Select(file => Path.GetDirectoryName(Path.GetFullPath(file))!).Distinct(),
    ];

    /// <summary>
    /// Listens on the addresses. One whose transport is not supported is skipped with a warning, as long as there is another.
    /// </summary>
    public void Open(IReadOnlyList<Setting> addresses)
    {
        foreach ((string address, Origin origin) in addresses)
        {
            try
            {
                OpenFirstThatWorks(ListenAddress.ParseSupported(address, cause => log.ConfigurationProblem(origin, cause)));
            }
            catch (Exception error) when (error is FormatException or IOException)
            {
                throw new IOException($"{origin}: cannot listen on {address}: {error.Message}", error);
            }
        }
        if (_sockets.Count == 0)
            throw new IOException("There is nowhere to listen: give a unix: address in <listen> or --address");
    }

    /// <summary>Hands the sockets to the loop, and gives their addresses. As in dbus-daemon, the last comes first.</summary>
    public string Serve(ListenerFactory listeners, Bus bus)
    {
        List<string> addresses = [];
        foreach ((Descriptor socket, string name) in _sockets)
        {
            listeners.Start(socket, bus.DefaultEndpoint);
            addresses.Insert(0, $"{AddressOf(name)},guid={bus.Uuid:N}");
        }
        return string.Join(';', addresses);
    }

    public void Dispose() => _files.ForEach(file => file.Dispose());

    private static string AddressOf(string name) =>
        name is ['\0', ..] ? DBusAddress.OfAbstractName(name[1..]) : DBusAddress.OfUnixPath(name);

    private static string SocketNameOf(DBusAddress address)
    {
        (string key, string value) = ListenAddress.LocationOf(address);
        return key switch
        {
            "path" => value,
            "abstract" => $"\0{value}",
            "runtime" => Environment.GetEnvironmentVariable("XDG_RUNTIME_DIR") is { Length: > 0 } directory
                ? Path.Join(directory, "bus")
                : throw new IOException("XDG_RUNTIME_DIR is not set"),
            _ => Path.Join(value, $"dbus-{Random.Shared.GetString(NameLetters, 10)}"),
        };
    }

    /// <summary>Removes a socket file that nobody listens on.</summary>
    private static void RemoveStaleSocket(string path)
    {
        if (Files.Status(Files.WorkingDirectory, path, followLink: false, out FileStatus status).Failed)
            return;
        if (status.Kind != FileKind.Socket)
            throw new IOException($"{path} exists, and is not a socket");
        UnixSocket.Create(blocking: false, out Descriptor probe).OrThrow("make a socket");
        SystemResult result = UnixSocket.Connect(probe, path);
        probe.Close();
        if (result.Error is SystemError.None or SystemError.WouldBlock)
            throw new IOException("another program is listening there");
        if (result.Error == SystemError.ConnectionRefused)
            result = Files.Remove(Files.WorkingDirectory, path);
        if (result.Failed)
            throw new IOException($"{path} is in the way: {result.Message}");
    }

    private void OpenFirstThatWorks(List<DBusAddress> choices)
    {
        for (int i = 0; i < choices.Count; i++)
        {
            try
            {
                if (choices[i].Transport == "unix")
                    Listen(SocketNameOf(choices[i]));
                else
                    manager.TakeSockets().ForEach(Adopt);
                return;
            }
            catch (IOException) when (i < choices.Count - 1)
            {
                // The next choice is there for this case.
            }
        }
    }

    private void Listen(string name)
    {
        bool isFile = name[0] != '\0';
        if (isFile)
            RemoveStaleSocket(name);
        UnixSocket.Create(blocking: false, out Descriptor socket).OrThrow("make a socket");
        Check(UnixSocket.Bind(socket, name));
        if (isFile)
        {
            _files.Add(new OwnedFile(name));
            Check(Files.SetMode(Files.WorkingDirectory, name, ForEveryone));
        }

        // Clients may connect before the loop runs, and their sockets inherit this.
        Check(SocketOptions.PassCredentials(socket, true));
        Check(UnixSocket.Listen(socket));
        _sockets.Add((socket, name));

        void Check(SystemResult result)
        {
            if (!result.Failed)
                return;
            socket.Close();
            throw new IOException(result.Message);
        }
    }

    private void Adopt(Descriptor socket)
    {
        if (!SocketOptions.IsUnixStreamListener(socket))
            throw new IOException($"descriptor {socket.Number} is not a listening Unix stream socket");
        Inheritance.SetCloseOnExec(socket);
        socket.SetBlocking(false).OrThrow("make a socket non-blocking");
        _sockets.Add((socket, UnixSocket.NameOf(socket)));
    }
}
