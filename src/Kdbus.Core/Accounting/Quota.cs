using Kdbus.Protocol.Native;

namespace Kdbus.Core.Accounting;

/// <summary>The resources that one unread message takes up.</summary>
/// <param name="Bytes">Its size in the pool or the socket's queue.</param>
/// <param name="Descriptors">Its descriptors, without memfds.</param>
/// <param name="Memfds">Its memfds.</param>
/// <param name="MemfdBytes">The sizes of those.</param>
/// <param name="Allowance">It is refused if the receiver already has this many descriptors and memfds from its account.</param>
/// <param name="IsInSignalQueue">Whether it takes the receiver's room for signals, and not that for other messages.</param>
internal readonly record struct Charge(
    long Bytes, int Descriptors = 0, int Memfds = 0, long MemfdBytes = 0, int Allowance = int.MaxValue,
    bool IsInSignalQueue = false);

/// <summary>The resources that the unread messages of one account take up in one receiver.</summary>
internal sealed class Usage
{
    public Account? Account { get; set; }

    public long Messages { get; set; }

    public long Bytes { get; set; }

    public long Descriptors { get; set; }

    public long Memfds { get; set; }

    public long MemfdBytes { get; set; }
}

/// <summary>
/// Divides one receiver's queue among its senders. Senders get half of it, and each account at most a third of what the others
/// leave of that half. The other half is for the outcomes of the receiver's own calls, which no flood can therefore crowd out.
/// With <paramref name="allowsOneOverLimit"/>, as for D-Bus, an account with nothing unread may overshoot by one message.
/// </summary>
internal sealed class Quota(long capacity, Limits limits, bool allowsOneOverLimit = false)
{
    /// <summary>An account gets one in this many of the bytes that the others leave.</summary>
    public const int Shares = 3;

    // Few accounts have unread messages at once, and an entry that has none is reused.
    private readonly List<Usage> _senders = [];
    private readonly Usage _replies = new();
    private long _senderBytes;

    /// <summary>Makes the quota of a queue that gets no replies, so that senders share all of its bytes.</summary>
    public static Quota ForSendersOnly(long bytes, Limits limits) => new(2 * bytes, limits);

    public void Resize(long newCapacity, Limits newLimits) => (capacity, limits) = (newCapacity, newLimits);

    public void StopCountingMessages() => limits = limits with { QueuedMessages = long.MaxValue };

    /// <summary>
    /// Returns the usage of an account, or of replies if the account is null. Entries are reused, so look it up again for each
    /// message.
    /// </summary>
    public Usage UsageOf(Account? account)
    {
        if (account is null)
            return _replies;
        Usage? idle = null;
        foreach (Usage usage in _senders)
        {
            if (usage.Account == account)
                return usage;
            if (usage.Messages == 0)
                idle = usage;
        }
        if (idle is null)
            _senders.Add(idle = new Usage());
        idle.Account = account;
        return idle;
    }

    public Refusal Check(Usage usage, in Charge charge)
    {
        long half = capacity / 2;
        if (allowsOneOverLimit && usage.Messages == 0 && (usage == _replies || _senderBytes < half))
            return Refusal.None;
        if (usage == _replies)
        {
            if (usage.Bytes + charge.Bytes > half)
                return Refusal.QueueBytesExceeded;
        }
        else
        {
            if (_senderBytes > half || usage.Bytes + charge.Bytes > ShareOf(usage))
                return Refusal.QueueBytesExceeded;
            if (usage.Messages >= limits.QueuedMessages)
                return Refusal.QueueLengthExceeded;
        }
        if (charge.Descriptors + charge.Memfds == 0)
            return Refusal.None;
        if (usage.Descriptors + usage.Memfds >= charge.Allowance)
            return charge.Descriptors > 0 ? Refusal.QueuedDescriptorsExceeded : Refusal.QueuedMemfdsExceeded;
        if (usage.Descriptors + charge.Descriptors > limits.QueuedDescriptors)
            return Refusal.QueuedDescriptorsExceeded;
        if (usage.Memfds + charge.Memfds > limits.QueuedMemfds || charge.MemfdBytes > limits.QueuedMemfdBytes - usage.MemfdBytes)
            return Refusal.QueuedMemfdsExceeded;
        return Refusal.None;
    }

    /// <summary>Whether the charge would pass if the queue were empty.</summary>
    public bool CouldEverFit(Account? account, in Charge charge) =>
        charge.Bytes <= (account is null ? capacity / 2 : capacity / 2 / Shares) && charge.Descriptors <= limits.QueuedDescriptors
        && charge.Memfds <= limits.QueuedMemfds && charge.MemfdBytes <= limits.QueuedMemfdBytes;

    public QueueUse Measure()
    {
        (long messages, long percent) = (_replies.Messages, Percent(_replies.Bytes, capacity / 2));
        long bytes = _senderBytes + _replies.Bytes + _replies.MemfdBytes;
        foreach (Usage usage in _senders)
        {
            messages += usage.Messages;
            bytes += usage.MemfdBytes;
            percent = Math.Max(percent, Percent(usage.Bytes, ShareOf(usage)));
            percent = Math.Max(percent, Percent(usage.Messages, limits.QueuedMessages));
            percent = Math.Max(percent, Percent(usage.Descriptors, limits.QueuedDescriptors));
            percent = Math.Max(percent, Percent(usage.Memfds, limits.QueuedMemfds));
            percent = Math.Max(percent, Percent(usage.MemfdBytes, limits.QueuedMemfdBytes));
        }
        return new QueueUse((ulong)messages, (ulong)bytes, (ulong)percent);

        static long Percent(long used, long max) => Math.Min(100, 100 * used / Math.Max(1, max));
    }

    /// <summary>
    /// Returns by how much a refused charge is too large for even an empty queue. It says nothing of what is queued, which is
    /// not the sender's to know.
    /// </summary>
    public Excess ExcessOf(Refusal refusal, Account? account, in Charge charge) => refusal switch
    {
        Refusal.QueueBytesExceeded => Excess.Of(refusal, charge.Bytes, account is null ? capacity / 2 : capacity / 2 / 3),
        Refusal.QueuedMemfdsExceeded => Excess.Of(refusal, charge.MemfdBytes, limits.QueuedMemfdBytes),
        _ => default,
    };

    public void Add(Usage usage, in Charge charge) => Apply(usage, charge, +1);

    public void Remove(Usage usage, in Charge charge) => Apply(usage, charge, -1);

    private long ShareOf(Usage sender) => ((capacity / 2) - _senderBytes + sender.Bytes) / Shares;

    private void Apply(Usage usage, in Charge charge, int sign)
    {
        usage.Messages += sign;
        usage.Bytes += sign * charge.Bytes;
        usage.Descriptors += sign * charge.Descriptors;
        usage.Memfds += sign * charge.Memfds;
        usage.MemfdBytes += sign * charge.MemfdBytes;
        if (usage != _replies)
            _senderBytes += sign * charge.Bytes;
    }
}
