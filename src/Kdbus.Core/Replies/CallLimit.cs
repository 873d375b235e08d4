using System.Runtime.InteropServices;

namespace Kdbus.Core;

/// <summary>
/// Decides whether a connection may make one more call. A call counts until it has ended and its callee has read it.
/// <para>
/// The kernel and dbus-daemon have one count for each caller, which a single hung callee can use up. A native client has a
/// count for each callee instead, and a higher bound on all its open calls together.
/// </para>
/// </summary>
internal sealed class CallLimit(Bus bus)
{
    private readonly Dictionary<(ulong Caller, ulong Callee), int> _callsByPair = [];

    public bool Allows(Connection caller, Connection callee)
    {
        if (!caller.CountsCallsByCallee)
            return caller.CallCount < caller.Limits.CallsPerConnection;

        // A D-Bus library expects what it would get on a socket.
        long limit = (caller.SpeaksDBus ? bus.SocketLimits : caller.Limits).CallsPerConnection;
        return caller.CallCount < limit
            || (_callsByPair.GetValueOrDefault(PairOf(caller, callee)) < limit
                && caller.OpenCallCount - caller.Limits.CallsToOtherCallees < limit);
    }

    /// <summary>Like <see cref="Allows"/>, after finding out which calls have been read without a command.</summary>
    public bool AllowsAfterCollecting(Connection caller, Connection callee)
    {
        if (Allows(caller, callee))
            return true;
        CollectFromCallees(caller, callee, keepWatching: false);
        return Allows(caller, callee);
    }

    /// <summary>Registers a call to be told when it is allowed.</summary>
    public static void WaitForTurn(Connection caller, Connection callee, WaitToken call, ulong deadline)
    {
        callee.RoomWaiters.Add(caller, call, deadline, null, null).IsForTurn = true;
        CollectFromCallees(caller, callee, keepWatching: true);
    }

    public void Add(Connection caller, Connection callee)
    {
        if (caller.CountsCallsByCallee)
            CollectionsMarshal.GetValueRefOrAddDefault(_callsByPair, PairOf(caller, callee), out _)++;
    }

    public void Remove(Connection caller, Connection callee)
    {
        if (caller.CountsCallsByCallee && --CollectionsMarshal.GetValueRefOrNullRef(_callsByPair, PairOf(caller, callee)) == 0)
            _callsByPair.Remove(PairOf(caller, callee));
    }

    /// <summary>Tells the caller which of its waiting calls may now be made.</summary>
    public void WakeWaitingCalls(Connection caller)
    {
        if (!caller.HasWaitingSends)
            return;
        foreach (RoomWait wait in caller.WaitingSends.Values)
        {
            if (wait.IsForTurn && Allows(caller, wait.Receiver))
                wait.Receiver.RoomWaiters.Wake(wait);
        }
    }

    private static (ulong, ulong) PairOf(Connection caller, Connection callee) => (caller.Id.Value, callee.Id.Value);

    private static void CollectFromCallees(Connection caller, Connection callee, bool keepWatching)
    {
        if (caller.CountsCallsByCallee)
        {
            CollectFrom(callee, keepWatching);
            return;
        }

        // Collecting changes the list, and this only runs at the limit.
        foreach (Connection other in caller.Calls.Where(call => call.IsUnread).Select(call => call.Callee).Distinct().ToList())
            CollectFrom(other, keepWatching);
    }

    private static void CollectFrom(Connection callee, bool keepWatching)
    {
        if (callee.Inbox is not PoolInbox inbox)
            return;
        if (keepWatching)
            inbox.Link.OnRoomWanted();
        inbox.Link.Collect();
    }
}
