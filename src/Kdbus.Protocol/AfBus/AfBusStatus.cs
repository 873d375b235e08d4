namespace Kdbus;

/// <summary>What <c>poll</c> would say of an AF_BUS socket.</summary>
[Flags]
public enum AfBusEvents
{
    /// <summary>Nothing.</summary>
    None = 0,

    /// <summary>A packet or a client is waiting, or receiving has been shut down.</summary>
    Readable = 1,

    /// <summary>At most a quarter of the send buffer is in use, and no queue that a packet could go to is full.</summary>
    Writable = 2,

    /// <summary>Receiving has been shut down.</summary>
    ReadHangUp = 4,

    /// <summary>It is shut down both ways, or was never connected.</summary>
    HangUp = 8,

    /// <summary>A receive is going to fail with ECONNRESET.</summary>
    Error = 16,
}

/// <summary>The state of an AF_BUS socket at one moment.</summary>
public readonly record struct AfBusStatus
{
    /// <summary>What it is ready for.</summary>
    public AfBusEvents Events { get; internal init; }

    /// <summary>The payload bytes of all packets that wait to be received; 0 for a listener.</summary>
    public long QueuedBytes { get; internal init; }

    /// <summary>How much of its send buffer is taken by packets that somebody has not yet read.</summary>
    public long SendBufferUse { get; internal init; }

    /// <summary>How many packets wait for the other end of its connection.</summary>
    public long PeerQueueLength { get; internal init; }

    /// <summary>Whether the other end can take no more packets until it reads.</summary>
    public bool IsPeerQueueFull { get; internal init; }

    /// <summary>
    /// Whether the other end keeps somebody from sending: its queue is full, a send waits for room in it, or it has not read
    /// packets of a sender whose buffer is used up.
    /// </summary>
    public bool IsPeerHoldingUpSenders { get; internal init; }
}
