using Kdbus.Broker.Processes;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.DBus;

/// <summary>Makes the connections that belong to the broker itself.</summary>
internal static class InternalConnection
{
    /// <summary>Makes a privileged connection of the bus's creator, which is not yet on the bus.</summary>
    public static Connection Create(Bus bus, ConnectionSemantics semantics, HelloFlags flags = HelloFlags.None) =>
        new(bus.DefaultEndpoint, bus.Settings.Creator, flags | HelloFlags.AcceptDescriptors)
        {
            IsPrivileged = true,
            Semantics = semantics,
            Metadata = new PeerMetadata { View = NamespaceInspector.BlindView },
        };
}
