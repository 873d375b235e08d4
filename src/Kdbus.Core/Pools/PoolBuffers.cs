using Kdbus.Core.Collections;
using Kdbus.Core.Metadata;
using Kdbus.Core.Replies;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Waits;

namespace Kdbus.Core.Pools;

/// <summary>The spare objects and scratch buffers that all pools of a domain share.</summary>
internal sealed class PoolBuffers
{
    public ObjectPool<Slice> SpareSlices { get; } = new();

    public ObjectPool<QueuedMessage> SpareMessages { get; } = new();

    public ObjectPool<MetadataSnapshot> SpareSnapshots { get; } = new();

    /// <summary>The metadata of the message that is being written.</summary>
    public ItemBuffer MetadataItems { get; } = new();

    /// <summary>The message that is moving from one pool to another.</summary>
    public Envelope MovingEnvelope { get; } = new();

    public ItemBuffer MovingItems { get; } = new();
}

/// <summary>The parts of a bus that a <see cref="PoolInbox"/> works with.</summary>
internal sealed record PoolServices(PoolBuffers Buffers, WaitTable Waits, ReplyTable Replies, Forwarder Forwarder);
