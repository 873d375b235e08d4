using System.Runtime.InteropServices;
using Kdbus.Core.State;
using Kdbus.Core.Waits;

namespace Kdbus.Core.Replies;

/// <summary>
/// Decides whether a connection may make one more call. A call counts until it has ended and its callee has read it.
/// <para>
/// The kernel and dbus-daemon have one count for each caller, which a single hung callee can use up. A native client has a
/// count for each callee instead, and a higher bound on all its open calls together.
/// </para>
/// </summary>
internal sealed class CallLimit(WaitTable waits)
{
    private readonly Dictionary<(ulong Caller, ulong Callee), int> _callsByPair = [];

    public bool Allows(Connection caller, Connection callee)
    {
        if (!caller.Semantics.CountsCallsByCallee)
            return caller.Calls.Made.Count < caller.Limits.CallsPerConnection;

        long limit = (caller.Semantics.HasConfiguredCallLimit ? caller.Bus.ConfiguredLimits : caller.Limits).CallsPerConnection;
        return caller.Calls.Made.Count < limit
            || (_callsByPair.GetValueOrDefault(PairOf(caller, callee)) < limit
                && caller.Calls.OpenCount - caller.Limits.CallsToOtherCallees < limit);
    }

    /// <summary>
    /// Like <see cref="Allows"/>, but at the limit it first finds out which calls their callees have read without a command.
    /// </summary>
    public bool AllowsAfterCollecting(Connection caller, Connection callee)
    {
        if (Allows(caller, callee))
            return true;
        CollectFromCallees(caller, callee, keepWatching: false);
        return Allows(caller, callee);
    }

    /// <summary>Makes a call wait until the limit allows it. Its sender is then told to repeat it.</summary>
    public void WaitForTurn(Connection caller, Connection callee, WaitToken call, ulong deadline)
    {
        waits.Add(caller, callee, call, deadline).IsForTurn = true;
        CollectFromCallees(caller, callee, keepWatching: true);
    }

    public void Add(Connection caller, Connection callee)
    {
        if (caller.Semantics.CountsCallsByCallee)
            CollectionsMarshal.GetValueRefOrAddDefault(_callsByPair, PairOf(caller, callee), out _)++;
    }

    public void Remove(Connection caller, Connection callee)
    {
        (ulong, ulong) pair = PairOf(caller, callee);
        if (caller.Semantics.CountsCallsByCallee && --CollectionsMarshal.GetValueRefOrNullRef(_callsByPair, pair) == 0)
            _callsByPair.Remove(pair);
    }

    /// <summary>Tells the caller which of its waiting calls may now be made.</summary>
    public void WakeWaitingCalls(Connection caller)
    {
        if (!caller.Waits.IsWaiting)
            return;
        foreach (RoomWait wait in caller.Waits.Own.Values)
        {
            if (wait.IsForTurn && Allows(caller, wait.Receiver))
                waits.Wake(wait);
        }
    }

    private static (ulong, ulong) PairOf(Connection caller, Connection callee) => (caller.Id.Value, callee.Id.Value);

    private static void CollectFromCallees(Connection caller, Connection callee, bool keepWatching)
    {
        if (caller.Semantics.CountsCallsByCallee)
        {
            CollectFrom(callee, keepWatching);
            return;
        }

        // Copy the callees, since collecting changes the list. The allocation happens only at the limit.
        List<Connection> callees = [.. caller.Calls.Made.Where(call => call.IsUnread).Select(call => call.Callee).Distinct()];
        foreach (Connection other in callees)
            CollectFrom(other, keepWatching);
    }

    private static void CollectFrom(Connection callee, bool keepWatching)
    {
        if (keepWatching)
            callee.Inbox.WatchForRoom();
        callee.Inbox.CollectProgress();
    }
}
