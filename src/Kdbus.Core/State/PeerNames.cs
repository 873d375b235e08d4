namespace Kdbus.Core.State;

/// <summary>
/// The name registry's record of one connection. Each change is charged to its account and announced to the bus.
/// </summary>
internal sealed class PeerNames(Connection peer)
{
    // The lists are made on first use, since most peers of a desktop never own a name.
    private LinkedList<NameClaim>? _owned;
    private LinkedList<NameClaim>? _awaited;

    /// <summary>The names that it owns, oldest first.</summary>
    public LinkedList<NameClaim> Owned => _owned ??= [];

    /// <summary>The names that it is queued for, oldest first.</summary>
    public LinkedList<NameClaim> Awaited => _awaited ??= [];

    public bool OwnsAny => _owned is { Count: > 0 };

    public NameClaim? NewestAwaited => _awaited?.Last?.Value;

    /// <summary>For an activator: the name whose service it starts.</summary>
    public Name? Activated { get; set; }

    /// <summary>The names that it owned when it left the bus. They decide who may be told that it has left.</summary>
    public byte[][] OwnedAtDisconnect { get; set; } = [];

    public void AddOwned(NameClaim claim) => Add(Owned, claim.AsOwned);

    public void AddAwaited(NameClaim claim) => Add(Awaited, claim.AsAwaited);

    public void RemoveOwned(NameClaim claim) => Remove(Owned, claim.AsOwned);

    public void RemoveAwaited(NameClaim claim) => Remove(Awaited, claim.AsAwaited);

    private void Add(LinkedList<NameClaim> list, LinkedListNode<NameClaim> node)
    {
        list.AddLast(node);
        OnChanged(+1);
    }

    private void Remove(LinkedList<NameClaim> list, LinkedListNode<NameClaim> node)
    {
        list.Remove(node);
        OnChanged(-1);
    }

    // Awaited names are announced too, since the rules of a configuration treat them like owned ones.
    private void OnChanged(int count)
    {
        peer.Account.Names.Add(count);
        peer.Bus.NotifyAccessChanged(peer);
    }
}
