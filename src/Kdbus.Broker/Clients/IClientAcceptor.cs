using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Clients;

/// <summary>Takes the sockets that listeners have accepted, and gives each to its transport.</summary>
internal interface IClientAcceptor
{
    /// <summary>Takes over a socket, and returns the account of its user, even if the socket is refused.</summary>
    /// <param name="socket">The accepted socket.</param>
    /// <param name="endpoint">The endpoint that it connected to, or null for the control node.</param>
    Account Accept(Descriptor socket, Endpoint? endpoint);
}
