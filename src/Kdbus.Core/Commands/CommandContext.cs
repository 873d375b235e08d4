using Kdbus.Core.AfBus;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>What all handles of a domain share. One thread runs one command at a time, so they also share its buffers.</summary>
internal sealed class CommandContext(Domain domain)
{
    public Domain Domain { get; } = domain;

    public PacketBusTable PacketBuses { get; } = new(domain);

    public Request Request { get; } = new();
}
