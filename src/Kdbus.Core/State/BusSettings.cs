using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Core.State;

/// <summary>What is fixed when a bus is made.</summary>
internal sealed record BusSettings(string Name, Identity Creator, NodeAccess Access, BloomParameters Bloom)
{
    public MetadataSnapshot CreatorSnapshot { get; init; } = new();

    /// <summary>The kinds of metadata about its creator that the bus reveals.</summary>
    public MetadataKinds CreatorMetadata { get; init; }

    /// <summary>Whether its connections are the sockets of an AF_BUS bus, so that no other client may connect.</summary>
    public bool CarriesPackets { get; init; }
}
