using Kdbus.Envelopes;
using Kdbus.Lanes;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Connection;

/// <summary>A message, or else why the call with this cookie has ended without a reply.</summary>
internal readonly record struct MessageOrFailure(Message Message, ulong FailedCookie = 0, BusException? Failure = null);

/// <summary>
/// Gives one reading thread a connection's messages and the outcomes of its calls as one sequence, as a socket would.
/// <para>
/// The reply to a call through the broker is in the queue, and so already in order. The reply to a call on a lane bypasses the
/// queue, and is merged into it by time. For that, its cookie is the time at which it was sent; see <see cref="CookieForReply"/>.
/// A reply with any other cookie counts as sent when it was found, so that it overtakes nothing.
/// </para>
/// </summary>
internal sealed class OrderedCalls(BusConnection bus) : IPeerCondition
{
    private readonly Lock _lock = new();
    private readonly List<OpenCall> _open = [];
    private readonly PriorityQueue<MessageOrFailure, ulong> _ended = new();

    public WakeReasons Reasons
    {
        get
        {
            lock (_lock)
                return _open.Exists(static open => open.Call.IsUnsent) ? WakeReasons.All : bus.Inbox.Reasons;
        }
    }

    public ulong CookieForReply(ulong usual) => bus.Lanes.HasHadAny ? Clock.Monotonic : usual;

    /// <summary>
    /// Sends a call on a lane. If no lane takes it, this returns false and the caller must send it with
    /// <see cref="SendOptions.ExpectReply"/>.
    /// </summary>
    public bool TryCallByLane(in Destination to, in Payload payload, in SendOptions options)
    {
        Envelope envelope = bus.Sender.Address(to, options, isSynchronous: true);
        ulong start = Clock.Monotonic;

        // Send under the lock, so that a reader that is woken by the reply finds the call in the list.
        lock (_lock)
        {
            if (bus.Sender.TryCallByLane(envelope, payload) is not LaneCall call)
                return false;
            _open.Add(new OpenCall(call, envelope.Header.Cookie, start));
            return true;
        }
    }

    /// <summary>Tells the reader of a call that could not be sent.</summary>
    public void Fail(ulong cookie, BusException failure)
    {
        lock (_lock)
            _ended.Enqueue(new MessageOrFailure(default, cookie, failure), Clock.Monotonic);
        bus.Lanes.Channel.Threads.WakeAll();
    }

    /// <summary>Waits for the next message or failed call. Throws when the connection has ended.</summary>
    public MessageOrFailure Receive()
    {
        while (true)
        {
            bus.Lanes.Channel.Threads.Wait(this, Clock.Never, CancellationToken.None);

            // Check the inbox first, so that every reply that was sent before this message is found below.
            bool hasMessage = bus.Inbox.IsMet() || bus.Lanes.Channel.IsClosed;
            bool isComplete;
            lock (_lock)
            {
                isComplete = TryCollectEnded();
                if (isComplete && _ended.TryPeek(out _, out ulong sentAt) && !bus.Inbox.HasMessageBefore(sentAt))
                    return _ended.Dequeue();
            }
            if (isComplete && hasMessage && bus.Receiver.TakeNow() is Lease lease)
                return new MessageOrFailure(new Message(lease));

            // What comes next depends on the broker. Our own condition stays met meanwhile, so sleep on a narrower one.
            ulong soon = Clock.Monotonic + BrokerTimeout.SliceNanoseconds;
            if (!isComplete)
                bus.Lanes.Channel.Threads.Wait(new HeldRepliesTaken(bus.Lanes), soon, CancellationToken.None);
            else if (!hasMessage && bus.Inbox.IsStalled())
                bus.Lanes.Channel.Threads.Wait(bus.Inbox, soon, CancellationToken.None);
        }
    }

    /// <summary>Frees the replies that were never read.</summary>
    public void Clear()
    {
        lock (_lock)
        {
            while (_ended.TryDequeue(out MessageOrFailure unread, out _))
                unread.Message.Dispose();
        }
    }

    public bool IsMet()
    {
        lock (_lock)
        {
            if (_ended.Count > 0 || _open.Exists(static open => open.Call.IsMet()))
                return true;
        }
        return bus.Inbox.IsMet();
    }

    public int ArmForThread(Span<FutexWaiter> waiters)
    {
        int count = bus.Lanes.ArmMessagesForThread(waiters[..(waiters.Length / 2)]);
        return count + bus.Lanes.ArmRepliesForThread(waiters[count..]);
    }

    public void ArmForTasks() => throw new InvalidOperationException("Only a thread waits for ordered calls.");

    /// <summary>
    /// Moves the calls that have ended to the ordered queue. It repeats until it finds no more, since checking one call can bring
    /// in the earlier reply to another. Returns false while replies are on their way from the broker.
    /// </summary>
    private bool TryCollectEnded()
    {
        int before;
        do
        {
            before = _open.Count;
            if (before > 0 && !new HeldRepliesTaken(bus.Lanes).IsMet())
                return false;
            for (int i = 0; i < _open.Count; i++)
            {
                if (TryEnd(_open[i]))
                    _open.RemoveAt(i--);
            }
        }
        while (_open.Count < before);
        return true;
    }

    private bool TryEnd(OpenCall open)
    {
        try
        {
            if (open.Call.TryFinish() is not Message reply)
                return false;
            ulong now = Clock.Monotonic;
            _ended.Enqueue(new MessageOrFailure(reply), reply.Cookie >= open.Start ? Math.Min(reply.Cookie, now) : now);
        }
        catch (BusException failure) when (failure.Errno != Errno.ECONNRESET)
        {
            _ended.Enqueue(new MessageOrFailure(default, open.Cookie, failure), Clock.Monotonic);
        }
        return true;
    }

    private readonly record struct OpenCall(LaneCall Call, ulong Cookie, ulong Start);
}
