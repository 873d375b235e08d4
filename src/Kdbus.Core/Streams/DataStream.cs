using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>The port of a publisher, and so its stream.</summary>
internal sealed class DataStream(PortId id, Connection owner, IStreamClient client, byte[] name, StreamShape shape)
    : Port(id, owner, client, name)
{
    public StreamShape Shape => shape;

    public required FileToken Arena { get; set; }

    /// <summary>The current link of each subscriber.</summary>
    public Link?[] Seats { get; } = new Link?[shape.MaxSubscribers];

    public IEnumerable<Link> Links => Seats.OfType<Link>();

    /// <summary>
    /// The connections that were given the arena. A mapping cannot be taken back, so unsubscribing removes none.
    /// </summary>
    public HashSet<Connection> Readers { get; } = [];

    /// <summary>
    /// The readers that have left the bus, and whose processes may live on. One stands for all with its rights.
    /// </summary>
    public List<Connection> DepartedReaders { get; } = [];

    /// <summary>Whether somebody who has lost its right can read the arena.</summary>
    public bool MustMove { get; set; }
}
