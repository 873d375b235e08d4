using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Signals;

namespace Kdbus.Envelopes;

/// <summary>Why a call gets no reply.</summary>
internal enum Rejection : byte
{
    None,

    /// <summary>The callee has dropped it unread.</summary>
    Dropped,

    /// <summary>The callee's reply was refused.</summary>
    ReplyNotSent,
}

/// <summary>
/// Everything about an outgoing message except its payload. It is worked out once for all attempts and for a whole batch.
/// </summary>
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
        WaitsForTurn = isCall && (WaitsForRoom || !options.FailsOverCallLimit);
        ulong callDeadline = isCall ? Events.Deadline.After(options.Timeout ?? DefaultTimeout) : Clock.Never;
        Deadline = Math.Min(callDeadline, options.GiveUpAt ?? Clock.Never);
        MaxCopiedLength = options.MaxCopiedLength ?? AbiLimits.VecBytes;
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
            DeadlineOrReplyCookie = isCall ? Math.Min(callDeadline, long.MaxValue) : options.ReplyCookie,
        };

        // On a lane this payload type means that the call was dropped, so it must mean the same through the broker.
        if (Header.IsReply && Header.PayloadType == LaneLayout.DroppedCall)
            Rejection = Rejection.Dropped;
    }

    public string? Name { get; }

    /// <summary>The length of the name in bytes, with its NUL.</summary>
    public int NameLength { get; }

    /// <summary>The length above which a payload goes through the broker in a memfd.</summary>
    public int MaxCopiedLength { get; }

    public SafeHandle[]? Descriptors { get; }

    /// <summary>The payload of a signal's bloom item: the generation and then the filter.</summary>
    public byte[]? BloomItem { get; }

    public byte[]? Topics { get; }

    public bool IsSynchronous { get; }

    public bool WaitsForRoom { get; }

    /// <summary>Whether it is a call that waits while too many others are open.</summary>
    public bool WaitsForTurn { get; }

    /// <summary>Whether the broker may keep it waiting for a peer.</summary>
    public bool MayWait => IsSynchronous || WaitsForRoom || WaitsForTurn;

    /// <summary>When the sender gives up.</summary>
    public ulong Deadline { get; }

    /// <summary>If set, the message only has the form of a reply, and tells the caller that no reply will come.</summary>
    public Rejection Rejection { get; init; }

    /// <summary>Whether its destination is an AF_BUS address.</summary>
    public bool IsPacket { get; init; }

    public string Action => IsPacket
        ? $"send to {new AfBusAddress(Header.Destination.Value)}"
        : $"{Verb} {new Destination(Header.Destination, Name)}";

    /// <summary>For a call: the action that has failed if its reply was refused.</summary>
    public string ReplyAction => $"get the reply of {new Destination(Header.Destination, Name)}";

    private string Verb => Header.IsCall ? "call" : Header.IsReply ? "reply to" : "send to";
}
