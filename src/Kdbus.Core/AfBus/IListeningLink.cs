using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.Topology;

namespace Kdbus.Core.AfBus;

/// <summary>The link of a transport that can serve an AF_BUS master.</summary>
internal interface IListeningLink : IClientLink
{
    /// <summary>Takes over a master's socket, and serves who connects to it. Gives its path, or null if it is unfit.</summary>
    string? StartListening(FileToken socket, Endpoint endpoint);
}
