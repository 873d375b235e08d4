using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.Topology;

namespace Kdbus.Core.AfBus;

/// <summary>The link of a transport that can serve an AF_BUS master.</summary>
internal interface IListeningLink : IClientLink
{
    /// <summary>
    /// Takes over a master's listening socket and serves the clients that connect to it. Returns the socket's path, or null if
    /// the socket cannot be used.
    /// </summary>
    string? StartListening(FileToken socket, Endpoint endpoint);
}
