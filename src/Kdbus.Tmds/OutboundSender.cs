using System.Text;
using Kdbus.Connection;

namespace Kdbus.Tmds;

/// <summary>
/// Sends the messages that Tmds writes. Each has been delivered or refused before the next begins, which keeps their order.
/// A refused call ends in an error reply; other refusals are dropped, as Tmds drops them when they come by a socket.
/// </summary>
internal sealed class OutboundSender(BusConnection bus, OrderedCalls calls)
{
    // A larger message goes through the broker in a memfd, since it would take much of its sender's share of a pool.
    private const int MaxCopiedLength = 1024 * 1024;

    // A stream's pool has room for a reply of this size to every open call of a lane.
    private const int MaxAlwaysFittingReply = 256 * 1024;
    private const int MaxStalledKept = 64;

    // How long a send waits for room. A socket's buffers would absorb a burst, but pools are smaller, so the sender waits
    // instead. It must not wait long, since all its sends to others wait too.
    private static readonly TimeSpan RoomTimeout = TimeSpan.FromSeconds(1);

    private readonly HashSet<Destination> _stalled = [];

    public ValueTask SendAsync(ReadOnlyMemory<byte> message)
    {
        if (DBusParser.Parse(message.Span, out DBusFields fields, out _) is string fault)
            throw new IOException($"Cannot send a message: {fault}.");
        (Destination to, SendOptions options) = (DestinationOf(fields), OptionsFor(fields, message.Span));
        if (fields.UnixFds > 0)
            return RefuseDescriptorsAsync(to, options);
        return options.ExpectReply && calls.TryCallByLane(to, message.Span, options) ? default : SendAsync(to, message, options);
    }

    private static Destination DestinationOf(in DBusFields fields) =>
        DBusNames.TryParseId(fields.Destination, out ConnectionId id) ? id
        : !fields.Destination.IsEmpty ? new Destination(ConnectionId.None, Encoding.ASCII.GetString(fields.Destination))
        : fields.Type == DBusMessageType.Signal ? Destination.Broadcast
        : Encoding.ASCII.GetString(DBusNames.Bus);

    private SendOptions OptionsFor(in DBusFields fields, ReadOnlySpan<byte> message)
    {
        bool isReply = fields.Type is DBusMessageType.MethodReturn or DBusMessageType.Error;
        return new SendOptions
        {
            PayloadType = PayloadType.DBus,
            Cookie = isReply ? calls.CookieForReply(fields.Serial) : fields.Serial,
            ReplyCookie = isReply ? fields.ReplySerial : 0,
            ExpectReply = fields.Type == DBusMessageType.MethodCall && (fields.Flags & DBusFlags.NoReplyExpected) == 0,
            Timeout = Timeout.InfiniteTimeSpan,
            FailsOverCallLimit = true,
            MaxCopiedLength = MaxCopiedLength,
            NoAutoStart = (fields.Flags & DBusFlags.NoAutoStart) != 0,
            Signal = fields is { Type: DBusMessageType.Signal, Destination: [] } ? Signal.OfDBusMessage(message) : null,
        };
    }

    private ValueTask RefuseDescriptorsAsync(Destination to, in SendOptions options)
    {
        if (options.ReplyCookie != 0)
            return SendAsync(to, ErrorReply.NoDescriptors.Encode(options.ReplyCookie), options);
        var refusal = new BusException($"send to {to}", Errno.ECOMM, ErrorReply.WhyNoDescriptors);

        // If no reply can carry the error, throw. That ends the connection, as a bus does when descriptors are missing.
        calls.Fail(options.ExpectReply ? options.Cookie : throw refusal, refusal);
        return default;
    }

    private async ValueTask SendAsync(Destination to, ReadOnlyMemory<byte> message, SendOptions options)
    {
        try
        {
            if (to.Name is [':', ..])
                throw new BusException($"send to {to}", Refusal.NoSuchConnection);

            // A reply to a call on a lane gets only one attempt, so a large one waits for room from the start.
            bool waitsAtOnce = options.ReplyCookie != 0 && message.Length > MaxAlwaysFittingReply && !_stalled.Contains(to);
            if (waitsAtOnce || !await TrySendNowAsync(to, message, options).ConfigureAwait(false))
                await WaitAndSendAsync(to, message, options).ConfigureAwait(false);
            _stalled.Remove(to);
        }
        catch (BusException refusal) when (refusal.Errno != Errno.ECONNRESET)
        {
            await ReportAsync(refusal, to, options).ConfigureAwait(false);
        }
    }

    /// <summary>Sends without waiting. Returns false if the receiver is full and it is worth waiting for room.</summary>
    private async ValueTask<bool> TrySendNowAsync(Destination to, ReadOnlyMemory<byte> message, SendOptions options)
    {
        try
        {
            await bus.SendAsync(to, message.Span, options).ConfigureAwait(false);
            return true;
        }
        catch (BusException refusal) when (ErrorReply.IsLackOfRoom(refusal.Errno) && !_stalled.Contains(to))
        {
            return false;
        }
    }

    private async ValueTask WaitAndSendAsync(Destination to, ReadOnlyMemory<byte> message, SendOptions options)
    {
        options = options with { WaitForRoom = true, GiveUpAt = Events.Deadline.After(RoomTimeout) };
        try
        {
            await bus.SendAsync(to, message.Span, options).ConfigureAwait(false);
        }
        catch (BusException late) when (late.Errno == Errno.ETIMEDOUT)
        {
            if (_stalled.Count == MaxStalledKept)
                _stalled.Clear();
            _stalled.Add(to);
            throw new BusException($"send to {to}", Errno.ENOBUFS, "its queue is full, or too many calls are open");
        }
    }

    private ValueTask ReportAsync(BusException refusal, Destination to, in SendOptions options)
    {
        if (options.ExpectReply)
        {
            bool isNotRunning = options.NoAutoStart && refusal.Errno is Errno.ESRCH or Errno.ENXIO;
            calls.Fail(options.Cookie, isNotRunning ? new BusException($"call {to}", Refusal.ServiceNotRunning) : refusal);
        }
        else if (options.ReplyCookie != 0 && ErrorReply.IsLackOfRoom(refusal.Errno))
        {
            // Send an error instead, which may fit where the reply did not. Otherwise the caller would wait for ever.
            return bus.Replier.ReplyAsync(bus.Sender.Address(to, options), ErrorReply.Of(refusal).Encode(options.ReplyCookie));
        }
        return default;
    }
}
