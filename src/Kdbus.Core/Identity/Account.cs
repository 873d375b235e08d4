namespace Kdbus.Core;

/// <summary>Who is charged: one for each user of a domain, and one for each custom endpoint.</summary>
internal sealed class Account
{
    private long _handles;

    public long Buses { get; set; }

    public long Endpoints { get; set; }

    public long Connections { get; set; }

    public long PoolBytes { get; set; }

    public long MatchBytes { get; set; }

    /// <summary>Descriptors that this account has sent and the broker still holds.</summary>
    public long HeldDescriptors { get; set; }

    /// <summary>Names that its connections own or wait for.</summary>
    public long Names { get; set; }

    /// <summary>The buffers of the messages that its socket peers have begun to send.</summary>
    public long UnfinishedBytes { get; set; }

    /// <summary>The bytes that wait for all its socket peers together, shared among senders as those of one queue are.</summary>
    public Quota SocketQueues => field ??= new Quota(0, new Limits());

    public LogAllowance Log => field ??= new LogAllowance();

    /// <summary>Pays for the notifications that this account causes, so that they crowd out nobody else's.</summary>
    public Account Notifications => field ??= new Account();

    /// <summary>Counts an open node, whatever it is used for and however far its handshake has come.</summary>
    public bool TryAddHandle(Limits limits)
    {
        if (_handles >= limits.ConnectionsPerUser + limits.FurtherHandlesPerUser)
            return false;
        _handles++;
        return true;
    }

    public void RemoveHandle() => _handles--;
}
