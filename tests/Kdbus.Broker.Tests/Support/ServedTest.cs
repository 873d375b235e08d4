namespace Kdbus.Broker.Tests;

/// <summary>Gives each test a broker process of its own, whose bus is open to every user.</summary>
public abstract class ServedTest : IDisposable
{
    private protected const string Service = "org.example.Service";

    protected ServedTest() => Broker = BrokerProcess.Serve(Scratch["domain"], "--access", "world");

    private protected Scratch Scratch { get; } = new();

    private protected BrokerProcess Broker { get; }

    public void Dispose()
    {
        Broker.Dispose();
        Scratch.Dispose();
        GC.SuppressFinalize(this);
    }

    private protected PeerProcess ConnectPeer(params string[] wrapper)
    {
        var peer = new PeerProcess(Scratch, wrapper);
        peer.Do($"connect {Broker.BusPath}");
        return peer;
    }

    private protected RawClient ConnectRaw(MetadataKinds metadata = MetadataKinds.None)
    {
        var client = new RawClient(Broker.BusPath);
        client.Hello(metadata);
        return client;
    }
}
