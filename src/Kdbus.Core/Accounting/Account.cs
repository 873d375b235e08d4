namespace Kdbus.Core.Accounting;

/// <summary>
/// Who is charged: one for each user of a domain, and one for each custom endpoint. The endpoints that one user has made form
/// a <paramref name="group"/>, since each new one would otherwise bring that user a fresh set of limits.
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

    /// <summary>Those of them whose close has been asked for and has not ended.</summary>
    public UsageCounter ClosingDescriptors { get; } = new(group?.ClosingDescriptors);

    /// <summary>Names that its connections own or wait for.</summary>
    public UsageCounter Names { get; } = new(group?.Names);

    /// <summary>The buffers of the messages that its socket peers have begun to send.</summary>
    public UsageCounter UnfinishedBytes { get; } = new(group?.UnfinishedBytes);

    /// <summary>The bytes that wait for all its socket peers together, shared among senders as those of one queue are.</summary>
    public Quota SocketQueues => field ??= group?.SocketQueues ?? new Quota(0, new Limits());

    public TimeShare Time { get; } = group?.Time ?? new TimeShare();

    public LogRateLimiter Log => field ??= new LogRateLimiter();

    /// <summary>Pays for the notifications that this account causes, so that they crowd out nobody else's.</summary>
    public Account Notifications => field ??= new Account();

    /// <summary>The group of the custom endpoints that this user has made.</summary>
    public Account Sandboxes => field ??= new Account();

    /// <summary>Counts an open node, whatever it is used for and however far its handshake has come.</summary>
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
