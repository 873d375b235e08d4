namespace Kdbus.Core.State;

/// <summary>The wait table's record of one connection.</summary>
internal sealed class PeerWaits
{
    // Made on first use, since few peers ever wait.
    private List<RoomWait>? _incoming;
    private Dictionary<WaitToken, RoomWait>? _own;

    /// <summary>The sends that wait for this connection, oldest first.</summary>
    public List<RoomWait> Incoming => _incoming ??= [];

    /// <summary>Its own sends that wait.</summary>
    public Dictionary<WaitToken, RoomWait> Own => _own ??= [];

    public bool IsWaitedFor => _incoming is { Count: > 0 };

    public bool IsWaiting => _own is { Count: > 0 };
}
