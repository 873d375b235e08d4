using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>Starts the listeners of a broker.</summary>
internal sealed class ListenerFactory(EventLoop loop, IClientAcceptor acceptor, ILogger log)
{
    /// <summary>Takes over a listening socket and accepts its clients. If this throws, it is still the caller's.</summary>
    public Listener Start(Descriptor socket, Endpoint? endpoint)
    {
        var listener = new Listener(loop, acceptor, log, endpoint);
        listener.Start(socket);
        return listener;
    }
}
