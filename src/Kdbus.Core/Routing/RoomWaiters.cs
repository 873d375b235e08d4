namespace Kdbus.Core;

/// <summary>A send that waits. Without a charge, it waits for one of the sender's own calls to end.</summary>
internal readonly record struct RoomWait(Connection Sender, WaitToken Token, Account? Account = null, Charge? Charge = null);

/// <summary>
/// The sends that wait for room in one connection. The bus keeps no copy of their messages: it tells each sender when to
/// try again, so nothing else that the sender does is held up.
/// </summary>
internal sealed class RoomWaiters(Connection owner)
{
    private readonly List<RoomWait> _waits = [];

    public bool IsEmpty => _waits.Count == 0;

    public void Add(RoomWait wait)
    {
        // A client may choose its tokens, and so repeat one.
        wait.Sender.EndWaitForRoom(wait.Token, Refusal.Canceled);
        _waits.Add(wait);
        wait.Sender.WaitingForRoomIn.Add(wait.Token, owner);
    }

    public void Cancel(Connection sender, WaitToken token)
    {
        sender.WaitingForRoomIn.Remove(token);
        for (int i = 0; i < _waits.Count; i++)
        {
            if (_waits[i].Sender == sender && _waits[i].Token == token)
            {
                _waits.RemoveAt(i);
                return;
            }
        }
    }

    /// <summary>Tells those whose message would now fit.</summary>
    public void WakeSatisfied()
    {
        if (!IsEmpty)
            Wake(everyone: false);
    }

    /// <summary>Tells everyone, because their messages may no longer be bound for this connection.</summary>
    public void WakeAll() => Wake(everyone: true);

    private void Wake(bool everyone)
    {
        int kept = 0;
        for (int i = 0; i < _waits.Count; i++)
        {
            RoomWait wait = _waits[i];
            if (everyone || (wait.Charge is Charge charge ? owner.Inbox.HasRoomFor(wait.Account, charge) : owner.MayCallAgain))
            {
                wait.Sender.WaitingForRoomIn.Remove(wait.Token);
                wait.Sender.Inbox.OnRoomAvailable(wait.Token);
            }
            else
            {
                _waits[kept++] = wait;
            }
        }
        _waits.RemoveRange(kept, _waits.Count - kept);
    }
}
