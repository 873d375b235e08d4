using Kdbus.Broker.DBus.Activation;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The part of a driver that its methods read and change.</summary>
internal sealed class DriverState(Bus bus, DriverMessageSender sender, Activations activations, KernelSettings kernel)
{
    public Bus Bus { get; } = bus;

    public DriverMessageSender Sender { get; } = sender;

    public Activations Activations { get; } = activations;

    public NameSignals NameSignals { get; } = new(sender, activations);

    public ReloadWaiters ReloadWaiters { get; } = new(sender);

    public string? MachineId => kernel.MachineId;

    /// <summary>Null on a bus that has no configuration.</summary>
    public DBusSettings? Settings { get; set; }

    /// <summary>Counts the answers with statistics.</summary>
    public long StatsSerial { get; set; }
}
