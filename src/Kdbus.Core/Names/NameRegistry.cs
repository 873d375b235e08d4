namespace Kdbus.Core;

/// <summary>Whose way it goes where kdbus and D-Bus differ about a name that is taken.</summary>
internal enum NameRules
{
    /// <summary>The line is first come, first served, and a refused request changes nothing.</summary>
    Kdbus,

    /// <summary>
    /// A replaced owner, and whoever would have replaced it, go to the front of the line. A repeated request takes the place
    /// of the earlier one, even if it is refused.
    /// </summary>
    DBus,
}

/// <summary>Who owns each well-known name of a bus, who waits for it, and who starts its service.</summary>
internal sealed class NameRegistry(Bus bus)
{
    private readonly Utf8Table<Name> _names = new();
    private ulong _lastClaimSerial;

    public IEnumerable<Name> All => _names.Values;

    public ulong NextClaimSerial() => ++_lastClaimSerial;

    public Name? Find(ReadOnlySpan<byte> text) => _names.TryGet(text, out Name? name) ? name : null;

    /// <summary>An activator counts as the owner.</summary>
    public Connection? OwnerOf(ReadOnlySpan<byte> text) => Find(text)?.Owner.Connection;

    /// <summary>Whether it is refused any request for a name. dbus-daemon counts awaited names too, and the unique one.</summary>
    public static bool IsAtItsLimit(Connection connection, NameRules rules) =>
        connection.OwnedNames.Count + (rules == NameRules.DBus ? 1 + connection.AwaitedNames.Count : 0)
        >= connection.Limits.NamesPerConnection;

    /// <summary>Whether its account may own, or wait for, one more name.</summary>
    public static bool HasRoomFor(Connection connection) =>
        connection.Account.Names.HasRoomFor(1, connection.Limits.NamesPerUser);

    /// <summary>Policy has been checked. <paramref name="isQueued"/> says that the connection now waits for the name.</summary>
    public Refusal Acquire(Connection connection, ReadOnlySpan<byte> text, NameFlags flags, NameRules rules, out bool isQueued)
    {
        isQueued = false;
        if (Find(text) is not Name name)
        {
            if (!HasRoomFor(connection))
                return Refusal.TooManyNames;
            Create(connection, text, flags);
            return Refusal.None;
        }

        NameClaim owner = name.Owner;
        bool isDBus = rules == NameRules.DBus;
        if (owner.Connection == connection)
        {
            owner.Flags = isDBus ? flags : owner.Flags;
            return Refusal.AlreadyOwner;
        }

        NameClaim? waiting = WaitingClaim(connection, name);
        bool wouldReplace = (flags & NameFlags.ReplaceExisting) != 0;
        bool takesOver = owner == name.Activator || (wouldReplace && (owner.Flags & NameFlags.AllowReplacement) != 0);
        if (!takesOver && (flags & NameFlags.Queue) == 0)
        {
            if (isDBus && waiting is not null)
                StopWaiting(waiting);
            return Refusal.NameTaken;
        }
        if (!takesOver && waiting is null && connection.AwaitedNames.Count >= connection.Limits.NamesPerConnection)
            return Refusal.TooManyNames;
        if (waiting is null && !HasRoomFor(connection))
            return Refusal.TooManyNames;

        NameClaim claim = waiting ?? new NameClaim(name, connection, flags);
        claim.Flags = flags;
        bool leavesItsPlace = takesOver || (isDBus && wouldReplace);
        if (waiting is not null && leavesItsPlace)
            StopWaiting(waiting);
        if (takesOver)
        {
            if ((owner.Flags & NameFlags.Queue) != 0)
                StartWaiting(owner, atFront: isDBus);
            Transfer(name, claim, connection.Account);
            return Refusal.None;
        }
        if (waiting is null || leavesItsPlace)
            StartWaiting(claim, atFront: leavesItsPlace);
        isQueued = true;
        return Refusal.None;
    }

    /// <summary>The name has no activator yet.</summary>
    public void AddActivator(Connection activator, ReadOnlySpan<byte> text)
    {
        Name name = Find(text) ?? Create(activator, text, NameFlags.Activator);
        name.Activator = name.Owner.Connection == activator ? name.Owner : new NameClaim(name, activator, NameFlags.Activator);
        activator.ActivatedName = name;
        bus.Lanes.CloseAllOf(name.Owner.Connection);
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
        while (connection.NewestAwaitedName is NameClaim waiting)
            StopWaiting(waiting);
    }

    /// <summary>In kdbus the oldest name goes first, in D-Bus the one that was asked for last.</summary>
    public void ReleaseAll(Connection connection)
    {
        if (!connection.OwnsNames)
            return;
        List<NameClaim> claims = [.. connection.OwnedNames];
        if (connection.IsSocketPeer)
            claims.Sort((a, b) => b.Serial.CompareTo(a.Serial));
        claims.ForEach(claim => PassOn(claim.Name));
    }

    private static Connection? AsOwner(NameClaim? claim) =>
        claim?.Connection is { Kind: ConnectionKind.Ordinary } owner ? owner : null;

    private static NameClaim? WaitingClaim(Connection connection, Name name) =>
        name.Waiters.Find(claim => claim.Connection == connection);

    private static void StartWaiting(NameClaim claim, bool atFront)
    {
        // Rules of a configuration count a name that is waited for like one that is owned.
        claim.Connection.Bus.Lanes.CloseAllOf(claim.Connection);
        claim.Name.Waiters.Insert(atFront ? 0 : claim.Name.Waiters.Count, claim);
        claim.Connection.AwaitedNames.AddLast(claim.AsAwaited);
        claim.Connection.Account.Names.Add(1);
    }

    private static void StopWaiting(NameClaim claim)
    {
        claim.Connection.Bus.Lanes.CloseAllOf(claim.Connection);
        claim.Name.Waiters.Remove(claim);
        claim.Connection.AwaitedNames.Remove(claim.AsAwaited);
        claim.Connection.Account.Names.Remove(1);
    }

    private Name Create(Connection connection, ReadOnlySpan<byte> text, NameFlags flags)
    {
        bus.Lanes.CloseAllOf(connection);
        var name = new Name([.. text]);
        name.Owner = new NameClaim(name, connection, flags);
        _names.Add(name.Text, name);
        connection.OwnedNames.AddLast(name.Owner.AsOwned);
        connection.Account.Names.Add(1);
        bus.Observer?.OnOwnerChanged(name, null, AsOwner(name.Owner));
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
        bus.Lanes.CloseAllOf(old.Connection);
        old.Connection.OwnedNames.Remove(old.AsOwned);
        old.Connection.Account.Names.Remove(1);
        if (heir is null)
        {
            _names.Remove(name.Text);
        }
        else
        {
            bus.Lanes.CloseAllOf(heir.Connection);
            name.Owner = heir;
            heir.Connection.OwnedNames.AddLast(heir.AsOwned);
            heir.Connection.Account.Names.Add(1);
        }
        bus.Observer?.OnOwnerChanged(name, AsOwner(old), AsOwner(heir));
        if (heir is not null && (old == name.Activator || heir == name.Activator))
            old.Connection.Inbox.MoveTo(heir.Connection, name);
        old.Connection.RoomWaiters.WakeAll();
        bus.Notifier.NameChanged(name, old, heir, cause);
    }
}
