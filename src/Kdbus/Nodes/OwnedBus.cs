using Kdbus.Nodes;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>The choices that are made when making a bus.</summary>
public sealed record BusOptions
{
    /// <summary>The domain's directory; if null, that of <see cref="BusConnection.DefaultEndpointPath"/>.</summary>
    public string? DomainPath { get; init; }

    /// <summary>Who may connect; by default only this user.</summary>
    public NodeAccess Access { get; init; }

    /// <summary>The shape of the bus's bloom filters.</summary>
    public BloomParameters Bloom { get; init; } = BloomParameters.Default;

    /// <summary>What <see cref="BusConnection.GetBusCreatorInfo"/> may tell about this process; nothing by default.</summary>
    public MetadataKinds CreatorMetadata { get; init; }
}

/// <summary>A bus that this process has made. Disposing it removes the bus and ends all connections to it.</summary>
public sealed class OwnedBus : IDisposable, IAsyncDisposable
{
    private readonly Channel _channel;

    private OwnedBus(Channel channel, string endpointPath) => (_channel, EndpointPath) = (channel, endpointPath);

    /// <summary>The default endpoint of the bus, for <see cref="BusConnection.Connect"/>.</summary>
    public string EndpointPath { get; }

    /// <summary>Makes the bus <c>UID-name</c>.</summary>
    public static OwnedBus Create(string name, BusOptions? options = null)
    {
        options ??= new BusOptions();
        string domain = options.DomainPath ?? DomainLocation.Default;
        string fullName = NodeMaker.FullName(name);
        ItemBuffer command = Commands.WithName(ItemType.MakeName, fullName, (ulong)options.Access);
        command.Add(ItemType.BloomParameter, options.Bloom);
        command.Add(ItemType.SendMetadata, options.CreatorMetadata);
        string control = Path.Combine(domain, DomainLocation.ControlNode);
        return new OwnedBus(
            NodeMaker.Make(control, Command.BusMake, command, $"make the bus {fullName}"),
            Path.Combine(domain, fullName, DomainLocation.DefaultEndpoint));
    }

    /// <summary>Removes the bus.</summary>
    public void Dispose() => _channel.Dispose();

    /// <inheritdoc cref="Dispose"/>
    public ValueTask DisposeAsync() => _channel.DisposeAsync();
}
