using Kdbus.Core.Resources;

namespace Kdbus.Core.Topology;

/// <summary>The operating system, with the directory in which the endpoints of a domain appear.</summary>
internal interface INodeHost : IHost
{
    /// <summary>Makes an endpoint reachable. For a default endpoint that includes the directory of its bus.</summary>
    bool TryCreateNode(Endpoint endpoint);

    void RemoveNode(Endpoint endpoint);
}
