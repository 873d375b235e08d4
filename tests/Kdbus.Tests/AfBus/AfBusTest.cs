using System.Collections.Concurrent;
using System.Text;
using Kdbus.Broker;

namespace Kdbus.Tests.AfBus;

/// <summary>Gives each test a private broker and a path. A test that hangs has its sockets disposed, and so fails.</summary>
public abstract class AfBusTest : IDisposable
{
    private readonly ConcurrentBag<AfBusSocket> _sockets = [];
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("kdbus-afbus-");
    private readonly Timer _watchdog;

    protected AfBusTest(BusBrokerOptions options = null)
    {
        Broker = BusBroker.Start(options);
        _watchdog = new Timer(_ => DisposeSockets(), null, TimeSpan.FromSeconds(60), Timeout.InfiniteTimeSpan);
    }

    protected BusBroker Broker { get; }

    protected string BusPath => Path.Combine(_folder.FullName, "bus");

    public void Dispose()
    {
        _watchdog.Dispose();
        DisposeSockets();
        Broker.Dispose();
        _folder.Delete(recursive: true);
        GC.SuppressFinalize(this);
    }

    protected static void Send(AfBusSocket sender, AfBusAddress to, string text) =>
        sender.SendTo(to, Encoding.UTF8.GetBytes(text));

    protected static (string Text, AfBusPacket Packet) Receive(AfBusSocket socket)
    {
        byte[] buffer = new byte[4096];
        var packet = socket.ReceiveFrom(buffer);
        return (Encoding.UTF8.GetString(buffer, 0, packet.Length), packet);
    }

    protected AfBusSocket Keep(AfBusSocket socket)
    {
        _sockets.Add(socket);
        return socket;
    }

    protected AfBusSocket NewSocket(AfBusProtocol protocol = AfBusProtocol.Plain) => Keep(new(protocol, Broker.DomainPath));

    protected AfBusSocket Listen(int backlog = 64, AfBusProtocol protocol = AfBusProtocol.Plain)
    {
        var listener = NewSocket(protocol);
        listener.Bind(BusPath);
        listener.Listen(backlog);
        return listener;
    }

    /// <summary>Both ends of a new connection.</summary>
    protected (AfBusSocket Client, AfBusSocket Accepted) Admit(AfBusSocket listener, bool join = true)
    {
        var client = NewSocket(listener.Protocol);
        client.Connect(listener.Path);
        var accepted = Keep(listener.Accept());
        if (join)
            accepted.Join();
        return (client, accepted);
    }

    private void DisposeSockets()
    {
        foreach (var socket in _sockets)
            socket.Dispose();
    }
}
