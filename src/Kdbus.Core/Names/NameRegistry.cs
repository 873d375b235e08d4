using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Names;

/// <summary>Which protocol's rules apply to a request for a name, where kdbus and D-Bus differ.</summary>
internal enum NameRules
{
    /// <summary>The queue is first come, first served, and a refused request changes nothing.</summary>
    Kdbus,

    /// <summary>
    /// A replaced owner goes to the front of the queue, and so does a request to replace an owner that does not allow it. A
    /// repeated request takes the place of the earlier one, even if it is refused.
    /// </summary>
    DBus,
}

/// <summary>Who owns each well-known name of a bus, who waits for it, and who starts its service.</summary>
internal sealed class NameRegistry(AccessPolicy access)
{
    private readonly Utf8Table<Name> _names = new();
    private ulong _lastClaimSerial;

    public IEnumerable<Name> All => _names.Values;

    /// <summary>The listener that is notified of each change of owner.</summary>
    public INameListener Listener { get; set; } = null!;

    public Name? Find(ReadOnlySpan<byte> text) => _names.TryGet(text, out Name? name) ? name : null;

    /// <summary>Returns the owner of a name, or null if it has none. An activator counts as the owner.</summary>
    public Connection? OwnerOf(ReadOnlySpan<byte> text) => Find(text)?.Owner.Connection;

    /// <summary>
    /// Whether a connection has reached its limit on names. dbus-daemon also counts queued names and the unique name.
    /// </summary>
    public static bool IsAtNameLimit(Connection connection, NameRules rules) =>
        connection.Names.Owned.Count + (rules == NameRules.DBus ? 1 + connection.Names.Awaited.Count : 0)
        >= connection.Limits.NamesPerConnection;

    /// <summary>Whether the connection's account may own, or wait for, one more name.</summary>
    private static bool HasRoomFor(Connection connection) =>
        connection.Account.Names.HasRoomFor(1, connection.Limits.NamesPerUser);

    /// <summary>Whether the limits would let a connection be given a name that it has not asked for itself.</summary>
    public bool HasRoomFor(Connection connection, ReadOnlySpan<byte> text) =>
        OwnerOf(text) == connection || (!IsAtNameLimit(connection, NameRules.Kdbus) && HasRoomFor(connection));

    /// <summary>Checks a client's request against policy and its limit, and then runs <see cref="Acquire"/>.</summary>
    public Refusal Request(
        Connection connection, ISender? caller, ReadOnlySpan<byte> text, NameFlags flags, NameRules rules, out bool isQueued)
    {
        isQueued = false;

        // The kernel checks the limit before the policy, and dbus-daemon after it.
        bool isAtLimit = IsAtNameLimit(connection, rules);
        if (!(isAtLimit && rules == NameRules.Kdbus) && !access.MayOwn(connection, caller, text))
        {
            connection.CountDenial();
            return Refusal.OwnDenied;
        }
        return isAtLimit ? Refusal.TooManyNames : Acquire(connection, text, flags, rules, out isQueued);
    }

    /// <summary>Makes a connection the owner of a name, or puts it into the queue and sets <paramref name="isQueued"/>.</summary>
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
        if (!takesOver && waiting is null && connection.Names.Awaited.Count >= connection.Limits.NamesPerConnection)
            return Refusal.TooManyNames;
        if (waiting is null && !HasRoomFor(connection))
            return Refusal.TooManyNames;

        NameClaim claim = waiting ?? NewClaim(name, connection, flags);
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

    /// <summary>Makes a connection the activator of a name that has none yet.</summary>
    public void AddActivator(Connection activator, ReadOnlySpan<byte> text)
    {
        Name name = Find(text) ?? Create(activator, text, NameFlags.Activator);
        name.Activator = name.Owner.Connection == activator ? name.Owner : NewClaim(name, activator, NameFlags.Activator);
        activator.Names.Activated = name;
        activator.Bus.NotifyAccessChanged(name.Owner.Connection);
    }

    public Refusal Release(Connection connection, ReadOnlySpan<byte> text)
    {
        if (Find(text) is not Name name)
            return Refusal.NameHasNoOwner;
        if (name.Owner.Connection == connection)
            TransferToNext(name);
        else if (WaitingClaim(connection, name) is NameClaim waiting)
            StopWaiting(waiting);
        else
            return Refusal.NotNameOwner;
        return Refusal.None;
    }

    /// <summary>Takes a leaving connection out of every queue, so that no name passes to it any more.</summary>
    /// <param name="connection">The connection that is leaving.</param>
    /// <param name="remembersNames">Whether to keep a list of its names, for sandboxes that can see it only through them.</param>
    public static void Withdraw(Connection connection, bool remembersNames)
    {
        if (remembersNames)
            connection.Names.OwnedAtDisconnect = [.. connection.Names.Owned.Select(claim => claim.Name.Text)];
        connection.Names.Activated?.Activator = null;
        while (connection.Names.NewestAwaited is NameClaim waiting)
            StopWaiting(waiting);
    }

    /// <summary>Passes on all names that a connection owns.</summary>
    public void ReleaseAll(Connection connection)
    {
        if (!connection.Names.OwnsAny)
            return;
        List<NameClaim> claims = [.. connection.Names.Owned];
        if (connection.Semantics.EndsNewestFirst)
            claims.Sort((a, b) => b.Serial.CompareTo(a.Serial));
        claims.ForEach(claim => TransferToNext(claim.Name));
    }

    private static NameClaim? WaitingClaim(Connection connection, Name name) =>
        name.Waiters.Find(claim => claim.Connection == connection);

    private static void StartWaiting(NameClaim claim, bool atFront)
    {
        claim.Name.Waiters.Insert(atFront ? 0 : claim.Name.Waiters.Count, claim);
        claim.Connection.Names.AddAwaited(claim);
    }

    private static void StopWaiting(NameClaim claim)
    {
        claim.Name.Waiters.Remove(claim);
        claim.Connection.Names.RemoveAwaited(claim);
    }

    private NameClaim NewClaim(Name name, Connection connection, NameFlags flags) =>
        new(name, connection, flags, ++_lastClaimSerial);

    private Name Create(Connection connection, ReadOnlySpan<byte> text, NameFlags flags)
    {
        var name = new Name([.. text]);
        name.Owner = NewClaim(name, connection, flags);
        _names.Add(name.Text, name);
        connection.Names.AddOwned(name.Owner);
        Listener.OnOwnerChanged(name, null, name.Owner, connection.Account);
        return name;
    }

    /// <summary>Gives a name to the first in its queue, or else to its activator, or else removes it.</summary>
    private void TransferToNext(Name name)
    {
        NameClaim? next = name.Activator;
        if (name.Waiters is [NameClaim first, ..])
            StopWaiting(next = first);
        Transfer(name, next, name.Owner.Connection.Account);
    }

    private void Transfer(Name name, NameClaim? next, Account cause)
    {
        NameClaim old = name.Owner;
        old.Connection.Names.RemoveOwned(old);
        if (next is null)
        {
            _names.Remove(name.Text);
        }
        else
        {
            name.Owner = next;
            next.Connection.Names.AddOwned(next);
        }
        Listener.OnOwnerChanged(name, old, next, cause);
    }
}
