using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native.Channels;
using Kdbus.Broker.Processes;
using Kdbus.Core.Commands;

namespace Kdbus.Broker.Native;

/// <summary>What all native clients of a broker share.</summary>
/// <param name="Loop">The loop that serves them.</param>
/// <param name="Commands">Runs their commands.</param>
/// <param name="Inspector">Reads the metadata of their processes.</param>
/// <param name="Acceptor">Takes the sockets that connect to an AF_BUS bus of theirs.</param>
internal sealed record NativeContext(
    EventLoop Loop, CommandContext Commands, ProcessInspector Inspector, IClientAcceptor Acceptor)
{
    public OfferBatch OfferBatch { get; } = new();

    /// <summary>False in a time namespace. Lanes need the machine's clock, as clients merge our stamps with others'.</summary>
    public bool HasMachineClock { get; } = !Clock.IsShifted();
}
