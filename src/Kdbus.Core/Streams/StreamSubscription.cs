using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>The port of a subscriber. It outlasts publishers, and gets a link from each.</summary>
internal sealed class StreamSubscription(PortId id, Connection owner, IStreamClient client, byte[] name, QueueTerms terms)
    : Port(id, owner, client, name)
{
    public QueueTerms Terms => terms;

    /// <summary>The link that can still bring new samples.</summary>
    public Link? Live { get; set; }

    /// <inheritdoc cref="StreamCommand.RevokedLink"/>
    public ulong RevokedLink { get; set; }

    /// <inheritdoc cref="StreamCommand.Lost"/>
    public ulong Lost { get; set; }
}
