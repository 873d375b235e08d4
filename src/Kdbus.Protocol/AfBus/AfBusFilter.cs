namespace Kdbus;

/// <summary>
/// Decides what happens to one copy of an AF_BUS packet, before its recipient's queue is checked for room. It runs on the
/// broker's thread, so it must be quick and must not use the bus. It is called again for a send that had to wait for room.
/// </summary>
public delegate AfBusVerdict AfBusFilter(in AfBusDelivery delivery);

/// <summary>How a copy of a packet comes to its recipient.</summary>
[Flags]
public enum AfBusDeliveryTraits
{
    /// <summary>None of these.</summary>
    None = 0,

    /// <summary>The sender is a client that has been joined to the bus.</summary>
    FromJoinedClient = 1,

    /// <summary>The sender is the master.</summary>
    FromMaster = 2,

    /// <summary>The recipient is the master.</summary>
    ToMaster = 4,

    /// <summary>The destination is a multicast address.</summary>
    Multicast = 8,

    /// <summary>The recipient is an eavesdropper, whether or not it would get the packet anyway.</summary>
    ToEavesdropper = 16,

    /// <summary>The recipient is the one that a unicast is for.</summary>
    ToMainRecipient = 32,
}

/// <summary>One copy of a packet on its way to one recipient.</summary>
public readonly ref struct AfBusDelivery
{
    /// <summary>The path that the bus was bound to.</summary>
    public string BusPath { get; internal init; }

    /// <summary>The packet, valid until the filter returns.</summary>
    public ReadOnlySpan<byte> Payload { get; internal init; }

    /// <summary>The primary address of the sender.</summary>
    public AfBusAddress Source { get; internal init; }

    /// <summary>The address that the sender gave.</summary>
    public AfBusAddress Destination { get; internal init; }

    /// <summary>The primary address of the recipient.</summary>
    public AfBusAddress Recipient { get; internal init; }

    /// <summary>The roles of the sender and the recipient, and why the recipient gets the packet.</summary>
    public AfBusDeliveryTraits Traits { get; internal init; }
}

/// <summary>What becomes of one copy of a packet.</summary>
public readonly struct AfBusVerdict
{
    /// <summary>Delivers the copy unchanged.</summary>
    public static AfBusVerdict Accept => default;

    /// <summary>Drops the copy. If it was for the main recipient of a unicast, the send fails with EPERM.</summary>
    public static AfBusVerdict Drop => new() { Drops = true };

    internal bool Drops { get; private init; }

    internal byte[]? Replacement { get; private init; }

    /// <summary>Delivers a copy of the given bytes, at most 2 MiB, to this recipient in place of the packet.</summary>
    public static AfBusVerdict Replace(ReadOnlySpan<byte> payload)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(payload.Length, Protocol.AbiLimits.VecBytes);
        return new() { Replacement = payload.ToArray() };
    }
}
