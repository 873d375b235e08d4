namespace Kdbus.Core.Accounting;

/// <summary>
/// The resources charged to one user of a domain, or to one custom endpoint. The endpoints that one user has made form a
/// <paramref name="group"/>, since each new one would otherwise give that user a fresh set of limits.
/// </summary>
internal sealed class Account(Account? group = null)
{
    private readonly UsageCounter _handles = new(group?._handles);

    public long Buses { get; set; }

    public long Endpoints { get; set; }

    public UsageCounter Connections { get; } = new(group?.Connections);

    public UsageCounter PoolBytes { get; } = new(group?.PoolBytes);

    public UsageCounter MatchBytes { get; } = new(group?.MatchBytes);

    /// <summary>Descriptors that this account has sent and the broker still holds.</summary>
    public UsageCounter HeldDescriptors { get; } = new(group?.HeldDescriptors);

    /// <summary>Descriptors from this account that the broker has begun to close, where the close has not returned yet.</summary>
    public UsageCounter ClosingDescriptors { get; } = new(group?.ClosingDescriptors);

    /// <summary>Its sending threads for which the broker keeps descriptors, in order to describe them quickly.</summary>
    public UsageCounter KeptThreads { get; } = new(group?.KeptThreads);

    /// <summary>Names that its connections own or wait for.</summary>
    public UsageCounter Names { get; } = new(group?.Names);

    /// <summary>The ends of lanes that it is charged for.</summary>
    public UsageCounter LaneEnds { get; } = new(group?.LaneEnds);

    /// <summary>Those of them whose lanes are being set up.</summary>
    public UsageCounter UnopenedLaneEnds { get; } = new(group?.UnopenedLaneEnds);

    /// <summary>The sizes of the arenas of those ends.</summary>
    public UsageCounter ArenaBytes { get; } = new(group?.ArenaBytes);

    /// <summary>The data streams that it publishes.</summary>
    public UsageCounter Streams => field ??= new UsageCounter(group?.Streams);

    /// <summary>The sizes of their arenas.</summary>
    public UsageCounter StreamBytes => field ??= new UsageCounter(group?.StreamBytes);

    public UsageCounter StreamSubscriptions => field ??= new UsageCounter(group?.StreamSubscriptions);

    /// <summary>The descriptors that the broker holds for those subscriptions, until both ends have fetched theirs.</summary>
    public UsageCounter LinkDescriptors => field ??= new UsageCounter(group?.LinkDescriptors);

    /// <summary>The buffer space taken by messages that this account's socket peers have sent only in part.</summary>
    public UsageCounter UnfinishedBytes { get; } = new(group?.UnfinishedBytes);

    /// <summary>
    /// The quota for the bytes queued to all socket peers of this account. Senders share it as they share one queue.
    /// </summary>
    public Quota SocketQueues => field ??= group?.SocketQueues ?? new Quota(0, new Limits());

    public TimeShare Time { get; } = group?.Time ?? new TimeShare();

    public LogRateLimiter Log => field ??= new LogRateLimiter();

    /// <summary>
    /// The account that is charged for the notifications this one causes, so that they crowd out nobody else's.
    /// </summary>
    public Account Notifications => field ??= new Account();

    /// <summary>The group of the custom endpoints that this user has made.</summary>
    public Account Sandboxes => field ??= new Account();

    /// <summary>
    /// Counts one more open handle, unless the limit is reached. It counts whatever its use, even before its handshake.
    /// </summary>
    public bool TryAddHandle(Limits limits)
    {
        if (!_handles.HasRoomFor(1, limits.ConnectionsPerUser + limits.FurtherHandlesPerUser))
            return false;
        _handles.Add(1);
        return true;
    }

    public bool HasRoomForConnection(Limits limits) => Connections.HasRoomFor(1, limits.ConnectionsPerUser);

    public void RemoveHandle() => _handles.Remove(1);
}
