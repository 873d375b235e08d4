using Kdbus.Messages;

namespace Kdbus;

/// <summary>One part of a received payload. It can be read until its message is disposed.</summary>
public readonly struct ReceivedPart
{
    private readonly Lease _lease;
    private readonly long _version;
    private readonly Part _part;

    internal ReceivedPart(Lease lease, Part part) => (_lease, _version, _part) = (lease, lease.Version, part);

    /// <summary>How the part was sent.</summary>
    public PayloadPartKind Kind => _part.Kind;

    /// <summary>The number of bytes in the part.</summary>
    public ulong Length => _part.Length;

    /// <summary>The bytes, read in place. A memfd is mapped when this is first asked for.</summary>
    public ReadOnlySpan<byte> Span => PayloadViews.Read(Lease.Check(_lease, _version), _part);

    /// <summary>The memfd, which the message owns; null for other kinds, and if it could not be delivered.</summary>
    public SafeFileHandle? Memfd => Lease.Check(_lease, _version).HandleAt(_part.DescriptorNumber);

    /// <summary>Where the part starts in its memfd; 0 for other kinds.</summary>
    public long MemfdStart => Kind == PayloadPartKind.Memfd ? (long)_part.Start : 0;
}
