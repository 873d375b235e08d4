using System.Runtime.InteropServices;

namespace Kdbus;

/// <summary>The less common choices about a message. The default suits most.</summary>
public readonly struct SendOptions
{
    /// <summary>Whether to wait, instead of failing, if the receiver is full. Signals never wait.</summary>
    public bool WaitForRoom { get; init; }

    /// <summary>
    /// How long a call may take: 25 seconds if null. May be <see cref="System.Threading.Timeout.InfiniteTimeSpan"/>.
    /// </summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>Up to 16 open files to pass. They stay the sender's to close, once the send has finished.</summary>
    public IReadOnlyList<SafeHandle>? Descriptors { get; init; }

    /// <summary>
    /// Lower is more urgent. It matters to a receiver that uses <see cref="BusConnection.TryReceiveByPriority"/>.
    /// </summary>
    public long Priority { get; init; }

    /// <summary>
    /// How the payload is to be read: <see cref="PayloadType.Raw"/> if null, except that a reply to a D-Bus message is one
    /// too, and that a signal with topics has a type of its own.
    /// </summary>
    public PayloadType? PayloadType { get; init; }

    /// <summary>Whether to fail with EADDRNOTAVAIL if only an activator holds the name.</summary>
    public bool NoAutoStart { get; init; }

    /// <summary>Makes the message a signal, which only a receiver with a match for it gets.</summary>
    public Signal? Signal { get; init; }

    /// <summary>
    /// Makes a send an asynchronous call. Its reply arrives in the queue. If there is none, <see cref="ReplyTimedOut"/> or
    /// <see cref="ReplyDead"/> arrives instead. Each has the send's cookie as its <see cref="Message.ReplyCookie"/>.
    /// </summary>
    public bool ExpectReply { get; init; }

    /// <summary>The message's number, or in a batch that of the first. If 0, the connection counts up from 1.</summary>
    public ulong Cookie { get; init; }

    /// <summary>
    /// Makes a send the reply to the call with this cookie. Unlike <see cref="Message.Reply"/>, it throws if refused.
    /// </summary>
    public ulong ReplyCookie { get; init; }

    /// <summary>When to stop waiting for room, with ETIMEDOUT. Unlike a timeout, it does not limit the reply.</summary>
    internal ulong? GiveUpAt { get; init; }

    /// <summary>
    /// Makes a call over the limit on open calls fail with EMLINK instead of waiting, unless it waits for room.
    /// </summary>
    internal bool FailsOverCallLimit { get; init; }

    /// <summary>The length above which a payload goes through the broker in a memfd, if that is to be less than usual.</summary>
    internal int? MaxCopiedLength { get; init; }
}
