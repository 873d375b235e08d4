using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.State;

namespace Kdbus.Core.Waits;

/// <summary>
/// Keeps the sends that wait for room in a receiver or for the limit on open calls. The bus holds no copy of such a message: it
/// tells the sender when another attempt is worthwhile.
/// </summary>
internal sealed class WaitTable(DeadlineHeap deadlines) : IDeadlineOwner
{
    private readonly ObjectPool<RoomWait> _spares = new();

    /// <summary>Returns the sender's ordered send that waits for this receiver, or null if there is none.</summary>
    public static RoomWait? FindOrdered(Connection sender, Connection receiver)
    {
        if (!sender.Waits.IsWaiting)
            return null;
        foreach (RoomWait wait in sender.Waits.Own.Values)
        {
            if (wait.KeepsOrder && wait.Receiver == receiver)
                return wait;
        }
        return null;
    }

    /// <summary>Registers a waiting send. If it has a charge, it waits until that fits into the receiver's queue.</summary>
    public RoomWait Add(
        Connection sender, Connection receiver, WaitToken token, ulong deadline = ulong.MaxValue, Account? account = null,
        Charge? charge = null)
    {
        // A client chooses its tokens and may repeat one, so end any earlier wait with this token.
        End(sender, token, Refusal.Canceled);

        RoomWait wait = _spares.Rent();
        (wait.Sender, wait.Receiver, wait.Token) = (sender, receiver, token);
        (wait.Deadline, wait.Account, wait.Charge) = (deadline, account, charge);
        (wait.IsForTurn, wait.KeepsOrder) = (false, false);
        receiver.Waits.Incoming.Add(wait);
        sender.Waits.Own.Add(token, wait);
        deadlines.Add(wait, this);
        return wait;
    }

    /// <summary>Tells the sender that the send is worth repeating, and forgets it.</summary>
    public void Wake(RoomWait wait)
    {
        wait.Sender.Inbox.OnRoomAvailable(wait.Token);
        Remove(wait);
    }

    /// <summary>Wakes the sends that the receiver would now take.</summary>
    public void WakeSatisfied(Connection receiver) => Wake(receiver, everyone: false);

    /// <summary>Wakes all sends that wait for a receiver, because they may now go elsewhere or fail.</summary>
    public void WakeAll(Connection receiver) => Wake(receiver, everyone: true);

    /// <summary>Fails a send, if it is still waiting.</summary>
    public void End(Connection sender, WaitToken token, Refusal reason)
    {
        if (!sender.Waits.IsWaiting || !sender.Waits.Own.TryGetValue(token, out RoomWait? wait))
            return;
        Remove(wait);
        sender.Inbox.OnCallFailed(token, reason);
    }

    public void EndAll(Connection sender, Refusal reason)
    {
        while (sender.Waits.IsWaiting)
            End(sender, sender.Waits.Own.Keys.First(), reason);
    }

    void IDeadlineOwner.Expire(DeadlineEntry entry)
    {
        var wait = (RoomWait)entry;
        End(wait.Sender, wait.Token, Refusal.TimedOut);
    }

    private static bool IsSatisfied(RoomWait wait) => wait.Charge is Charge charge
        ? wait.Receiver.Inbox.HasRoomFor(wait.Account, charge)
        : !wait.IsForTurn && wait.Receiver.Inbox.MaySendAgain;

    private void Wake(Connection receiver, bool everyone)
    {
        if (!receiver.Waits.IsWaitedFor)
            return;
        List<RoomWait> waits = receiver.Waits.Incoming;
        for (int i = 0; i < waits.Count; i++)
        {
            if (everyone || IsSatisfied(waits[i]))
                Wake(waits[i--]);
        }
    }

    private void Remove(RoomWait wait)
    {
        wait.Receiver.Waits.Incoming.Remove(wait);
        wait.Sender.Waits.Own.Remove(wait.Token);
        deadlines.Remove(wait);
        (wait.Sender, wait.Receiver, wait.Account) = (null!, null!, null);
        _spares.Return(wait);
    }
}
