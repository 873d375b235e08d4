namespace Kdbus;

/// <summary>What came with the bytes that an <see cref="AfBusSocket"/> received.</summary>
public readonly struct AfBusPacket
{
    private readonly SafeFileHandle?[]? _descriptors;

    internal AfBusPacket(in Message message, Span<byte> buffer)
    {
        ReadOnlySpan<byte> payload = message.Payload;
        payload[..(Length = Math.Min(payload.Length, buffer.Length))].CopyTo(buffer);
        IsTruncated = Length < payload.Length;
        (Source, Destination) = (new(message.Sender.Value), new(message.Lease.Header.Destination.Value));
        if (ItemReader.TryFind(message.Lease.Items, ItemType.ProcessIds, out _))
            Metadata = message.Metadata;
        if (message.Lease.Handles is not null)
            (_descriptors, message.Lease.Handles) = ([.. message.Descriptors], null);
    }

    /// <summary>How many bytes were written to the buffer. It is also 0 for an empty packet.</summary>
    public int Length { get; }

    /// <summary>Whether the packet was longer than the buffer. The rest is gone, unless this was a peek.</summary>
    public bool IsTruncated { get; }

    /// <summary>Whether there was no packet and never will be one, because receiving has been shut down.</summary>
    public bool IsEndOfStream { get; internal init; }

    /// <summary>The primary address of the sender, or that of the master.</summary>
    public AfBusAddress Source { get; }

    /// <summary>
    /// The address that the sender gave. It tells the master whom a packet was meant for if no joined client had that address.
    /// </summary>
    public AfBusAddress Destination { get; }

    /// <summary>The sender's credentials, if either end has set <see cref="AfBusSocket.PassCredentials"/>.</summary>
    public Metadata? Metadata { get; }

    /// <summary>The descriptors that were passed, which you must dispose. One is null if there was no room for it.</summary>
    public IReadOnlyList<SafeFileHandle?> Descriptors => _descriptors ?? [];
}
