using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Protocol.Native;

/// <summary>The ID of a publisher or a subscriber. A bus never reuses one.</summary>
internal readonly record struct PortId(ulong Value)
{
    /// <summary>
    /// The events after which a client looks at the counters of its ports. The broker raises all events, so any bit would do;
    /// this one is seldom raised for anything else.
    /// </summary>
    public const WakeReasons WakeReason = (WakeReasons)(1u << 31);

    private const int Counters = 512;
    private const int CounterCount = 16;

    /// <summary>Where the channel has the counter that the broker increments when it has news for this port.</summary>
    public int CounterOffset => Counters + ((int)(Value % CounterCount) * sizeof(uint));
}

/// <summary>What happens to a sample when a subscriber's queue is full.</summary>
internal enum OverflowRule : ushort
{
    DropOldest,
    DropNewest,
    HoldBack,
}

/// <summary>What a subscriber asks for. A depth of 0 stands for the greatest that the stream allows.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct QueueTerms(int Depth, OverflowRule Overflow, ushort WantsHistory)
{
    public bool IsValid => Depth is >= 0 and <= StreamShape.DepthLimit && Overflow <= OverflowRule.HoldBack && WantsHistory <= 1;
}

/// <summary>
/// The struct of all operations on streams. Each uses the fields that concern it, and the broker writes it back.
/// </summary>
[StructLayout(LayoutKind.Sequential)]
internal struct StreamCommand
{
    public PortId Port;

    /// <summary>The limit that a refusal is about, if it is about one.</summary>
    public long Limit;

    /// <summary>The link whose descriptors come with the completion, or 0. Later links have higher numbers.</summary>
    public ulong Link;

    /// <summary>For a subscriber: the link that can still bring new samples, or 0.</summary>
    public ulong LiveLink;

    /// <summary>For a subscriber: the links up to this one must not be read, since a publisher has lost its right.</summary>
    public ulong RevokedLink;

    /// <summary>For a subscriber: the samples of all links that were discarded before it had fetched them.</summary>
    public ulong Lost;

    /// <summary>For a subscriber: who publishes on <see cref="Link"/>.</summary>
    public PublisherIdentity Publisher;

    /// <summary>For a publisher: the seats whose links it has fetched and should go on serving.</summary>
    public SeatSet Seats;
    public StreamShape Shape;
    public QueueTerms Terms;

    /// <summary>For a publisher: the seat of <see cref="Link"/>.</summary>
    public int Seat;

    /// <summary>How many more links wait to be fetched.</summary>
    public int PendingLinks;

    /// <summary>For a publisher: not 0 if somebody who has lost its right can read the arena.</summary>
    public uint MustMove;
    public StreamName Name;
}

/// <summary>A publisher, and who it was when it connected, in the subscriber's namespaces.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct PublisherIdentity(ConnectionId Id, ulong HasCredentials, ulong User, ulong Group, ulong Process);

/// <summary>A set of the seats of a stream. Each subscriber has one seat.</summary>
[InlineArray(StreamShape.SubscriberLimit / 64)]
internal struct SeatSet
{
    private ulong _first;

    public readonly bool Contains(int seat) => (this[seat / 64] & (1UL << (seat % 64))) != 0;

    public void Add(int seat) => this[seat / 64] |= 1UL << (seat % 64);
}

/// <summary>The name of a stream, padded with zeroes.</summary>
[InlineArray(AbiLimits.NameLength + 1)]
internal struct StreamName
{
    private byte _first;

    [UnscopedRef]
    public readonly ReadOnlySpan<byte> Text
    {
        get
        {
            ReadOnlySpan<byte> all = this;
            return all.IndexOf((byte)0) is >= 0 and int end ? all[..end] : all;
        }
    }

    public static StreamName Of(ReadOnlySpan<byte> text)
    {
        StreamName name = default;
        text.CopyTo(name);
        return name;
    }

    public override readonly string ToString() => Encoding.ASCII.GetString(Text);
}

/// <summary>
/// One stream in the result of <see cref="Operation.SurveyStreams"/>. The fields after its name are statistics.
/// </summary>
[StructLayout(LayoutKind.Sequential)]
internal struct StreamRecord
{
    public const int PageLength = 64;

    public PortId Port;
    public ConnectionId Publisher;
    public StreamName Name;
    public StreamShape Shape;
    public int Subscribers;
    public StreamStatistics Statistics;
}
