namespace Kdbus.Core;

/// <summary>Who owns each well-known name of a bus, who waits for it, and who starts its service.</summary>
internal sealed class NameRegistry(Bus bus)
{
    private readonly Utf8Table<Name> _names = new();

    public Name? Find(ReadOnlySpan<byte> text) => _names.TryGet(text, out Name? name) ? name : null;

    /// <summary>Policy has been checked. <paramref name="isQueued"/> says that the connection now waits for the name.</summary>
    public Refusal Acquire(Connection connection, ReadOnlySpan<byte> text, NameFlags flags, out bool isQueued)
    {
        isQueued = false;
        if (Find(text) is not Name name)
        {
            Create(connection, text, flags);
            return Refusal.None;
        }

        NameClaim owner = name.Owner;
        if (owner.Connection == connection)
            return Refusal.AlreadyOwner;

        NameClaim? waiting = WaitingClaim(connection, name);
        if (owner == name.Activator
            || ((flags & NameFlags.ReplaceExisting) != 0 && (owner.Flags & NameFlags.AllowReplacement) != 0))
        {
            if (waiting is not null)
                StopWaiting(waiting);
            if ((owner.Flags & NameFlags.Queue) != 0)
                StartWaiting(owner);
            Transfer(name, new NameClaim(name, connection, flags), connection.Account);
            return Refusal.None;
        }

        if ((flags & NameFlags.Queue) == 0)
            return Refusal.NameTaken;
        if (waiting is not null)
            waiting.Flags = flags;
        else if (connection.AwaitedNames.Count >= connection.Limits.NamesPerConnection)
            return Refusal.TooManyNames;
        else
            StartWaiting(new NameClaim(name, connection, flags));
        isQueued = true;
        return Refusal.None;
    }

    /// <summary>The name has no activator yet.</summary>
    public void AddActivator(Connection activator, ReadOnlySpan<byte> text)
    {
        Name name = Find(text) ?? Create(activator, text, NameFlags.Activator);
        name.Activator = name.Owner.Connection == activator ? name.Owner : new NameClaim(name, activator, NameFlags.Activator);
        activator.ActivatedName = name;
    }

    public Refusal Release(Connection connection, ReadOnlySpan<byte> text)
    {
        if (Find(text) is not Name name)
            return Refusal.NameHasNoOwner;
        if (name.Owner.Connection == connection)
            PassOn(name);
        else if (WaitingClaim(connection, name) is NameClaim waiting)
            StopWaiting(waiting);
        else
            return Refusal.NotNameOwner;
        return Refusal.None;
    }

    /// <summary>Takes a leaving connection out of every line, so that no name passes to it any more.</summary>
    public static void Withdraw(Connection connection)
    {
        connection.ActivatedName?.Activator = null;
        while (connection.AwaitedNames is [.., NameClaim waiting])
            StopWaiting(waiting);
    }

    public void ReleaseAll(Connection connection)
    {
        while (connection.OwnedNames is [NameClaim oldest, ..])
            PassOn(oldest.Name);
    }

    private static NameClaim? WaitingClaim(Connection connection, Name name) =>
        connection.AwaitedNames.Find(claim => claim.Name == name);

    private static void StartWaiting(NameClaim claim)
    {
        claim.Name.Waiters.Add(claim);
        claim.Connection.AwaitedNames.Add(claim);
    }

    private static void StopWaiting(NameClaim claim)
    {
        claim.Name.Waiters.Remove(claim);
        claim.Connection.AwaitedNames.Remove(claim);
    }

    private Name Create(Connection connection, ReadOnlySpan<byte> text, NameFlags flags)
    {
        var name = new Name([.. text]);
        name.Owner = new NameClaim(name, connection, flags);
        _names.Add(name.Text, name);
        connection.OwnedNames.Add(name.Owner);
        bus.Notifier.NameChanged(name, null, name.Owner, connection.Account);
        return name;
    }

    private void PassOn(Name name)
    {
        NameClaim? heir = name.Activator;
        if (name.Waiters is [NameClaim first, ..])
            StopWaiting(heir = first);
        Transfer(name, heir, name.Owner.Connection.Account);
    }

    private void Transfer(Name name, NameClaim? heir, Account cause)
    {
        NameClaim old = name.Owner;
        old.Connection.OwnedNames.Remove(old);
        if (heir is null)
        {
            _names.Remove(name.Text);
        }
        else
        {
            name.Owner = heir;
            heir.Connection.OwnedNames.Add(heir);
            if (old == name.Activator || heir == name.Activator)
                old.Connection.Inbox.MoveTo(heir.Connection, name);
        }
        old.Connection.RoomWaiters.WakeAll();
        bus.Notifier.NameChanged(name, old, heir, cause);
    }
}
