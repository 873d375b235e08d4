namespace Kdbus.Core;

/// <summary>A send that waits for room.</summary>
internal sealed class RoomWait : Expiring
{
    public Connection Sender { get; set; } = null!;

    public Connection Receiver { get; set; } = null!;

    public WaitToken Token { get; set; }

    public Account? Account { get; set; }

    /// <summary>Null if it waits for something else than a queue, such as for one of the sender's own calls to end.</summary>
    public Charge? Charge { get; set; }

    /// <summary>Whether it is a call that waits for the <see cref="CallLimit"/>, which also ends the wait.</summary>
    public bool IsForTurn { get; set; }

    /// <summary>Whether the sender's later ordered sends to this receiver must stay behind it.</summary>
    public bool KeepsOrder { get; set; }

    public override void Expire() => Sender.EndWaitForRoom(Token, Refusal.TimedOut);
}

/// <summary>
/// The sends that wait for room in one connection. The bus keeps no copy of their messages: it tells each sender when to
/// try again, so nothing else that the sender does is held up.
/// </summary>
internal sealed class RoomWaiters(Connection owner)
{
    private List<RoomWait>? _waits;

    public bool IsEmpty => _waits is not { Count: > 0 };

    public bool AnyWaitsForItsQueue => _waits?.Exists(wait => wait.Charge is not null) ?? false;

    public RoomWait Add(Connection sender, WaitToken token, ulong deadline, Account? account, Charge? charge)
    {
        // A client may choose its tokens, and so repeat one.
        sender.EndWaitForRoom(token, Refusal.Canceled);

        RoomWait wait = owner.Bus.Domain.SpareRoomWaits.Rent();
        (wait.Sender, wait.Receiver, wait.Token) = (sender, owner, token);
        (wait.Deadline, wait.Account, wait.Charge) = (deadline, account, charge);
        (wait.IsForTurn, wait.KeepsOrder) = (false, false);
        (_waits ??= []).Add(wait);
        sender.WaitingSends.Add(token, wait);
        owner.Bus.Domain.Deadlines.Add(wait);
        return wait;
    }

    public void Remove(RoomWait wait)
    {
        _waits!.Remove(wait);
        wait.Sender.WaitingSends.Remove(wait.Token);
        owner.Bus.Domain.Deadlines.Remove(wait);
        wait.Sender = wait.Receiver = null!;
        owner.Bus.Domain.SpareRoomWaits.Return(wait);
    }

    /// <summary>Tells the sender that the send is worth repeating, and forgets it.</summary>
    public void Wake(RoomWait wait)
    {
        wait.Sender.Inbox.OnRoomAvailable(wait.Token);
        Remove(wait);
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
        for (int i = 0; i < _waits?.Count; i++)
        {
            RoomWait wait = _waits[i];
            if (everyone || IsSatisfied(wait))
            {
                Wake(wait);
                i--;
            }
        }
    }

    private bool IsSatisfied(RoomWait wait) =>
        wait.Charge is Charge charge ? owner.Inbox.HasRoomFor(wait.Account, charge) : !wait.IsForTurn && owner.Inbox.MaySendAgain;
}
