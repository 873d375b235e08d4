using Kdbus.Broker.Clients;

namespace Kdbus.Broker.DBus;

/// <summary>What the driver needs to know of a peer that is connected by a D-Bus socket.</summary>
internal interface ISocketInbox
{
    ClientSocket Socket { get; }

    long QueuedBytes { get; }
}
