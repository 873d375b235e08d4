using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Signals;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>All of an outgoing message but its payload, worked out once for all attempts and for a whole batch.</summary>
internal readonly struct Envelope
{
    public readonly MessageHeader Header;

    private static readonly TimeSpan DefaultTimeout = TimeSpan.FromSeconds(25);

    public Envelope(in Destination to, in SendOptions options, ulong cookie, bool isSynchronous, BloomParameters bloom)
    {
        bool isCall = isSynchronous || options.ExpectReply;
        if (isCall && options.ReplyCookie != 0)
            throw new ArgumentException("A message cannot be both a call and a reply.", nameof(options));

        (Name, IsSynchronous, WaitsForRoom) = (to.Name, isSynchronous, options.WaitForRoom);
        NameLength = Name is null ? 0 : Encoding.UTF8.GetByteCount(Name) + 1;
        Descriptors = options.Descriptors is { Count: > 0 } descriptors ? [.. descriptors] : null;
        BloomItem = options.Signal?.BloomItemFor(bloom);
        Topics = options.Signal?.EncodedTopics;
        if (Topics is not null && options.PayloadType is not null)
            throw new ArgumentException("A signal with topics has a payload type of its own.", nameof(options));

        Header = new MessageHeader
        {
            Flags = (isCall ? MessageFlags.ExpectReply : 0)
                | (options.NoAutoStart ? MessageFlags.NoAutoStart : 0)
                | (BloomItem is null ? 0 : MessageFlags.Signal),
            Priority = options.Priority,
            Destination = to.Id,
            PayloadType = Topics is not null ? TopicList.PayloadType
                : options.PayloadType ?? (options.Signal?.DBusMessage is null ? PayloadType.Raw : PayloadType.DBus),
            Cookie = cookie,
            DeadlineOrReplyCookie =
                isCall ? Math.Min(Deadline.After(options.Timeout ?? DefaultTimeout), long.MaxValue) : options.ReplyCookie,
        };
    }

    public string? Name { get; }

    /// <summary>In bytes, with the NUL.</summary>
    public int NameLength { get; }

    public SafeHandle[]? Descriptors { get; }

    /// <summary>The generation and the filter.</summary>
    public byte[]? BloomItem { get; }

    public byte[]? Topics { get; }

    public bool IsSynchronous { get; }

    public bool WaitsForRoom { get; }

    /// <summary>Whether it answers a call that came by a lane, for which the bus has no window.</summary>
    public bool IsLaneReply => LaneDebt != default;

    public Lanes.Debt LaneDebt { get; init; }

    /// <summary>Whether its destination is an AF_BUS address.</summary>
    public bool IsPacket { get; init; }

    public ulong CallDeadline => Header.IsCall ? Header.DeadlineOrReplyCookie : Clock.Never;

    public string Action => IsPacket
        ? $"send to {new AfBusAddress(Header.Destination.Value)}"
        : $"{Verb} {new Destination(Header.Destination, Name)}";

    private string Verb => Header.IsCall ? "call" : Header.IsReply ? "reply to" : "send to";
}
