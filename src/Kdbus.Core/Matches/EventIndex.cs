using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.State;

namespace Kdbus.Core.Matches;

/// <summary>The matches of a bus that a notification could pass, each indexed by its most specific condition.</summary>
internal sealed class EventIndex
{
    private readonly Dictionary<int, HashSet<Match>> _buckets = [];

    public void Add(Match match) =>
        (CollectionsMarshal.GetValueRefOrAddDefault(_buckets, HashOf(match.WantedEvent), out _) ??= []).Add(match);

    public void Remove(Match match)
    {
        int hash = HashOf(match.WantedEvent);
        if (_buckets[hash].Remove(match) && _buckets[hash].Count == 0)
            _buckets.Remove(hash);
    }

    /// <summary>Adds the owner of each match that the change passes.</summary>
    public void Find(in BusEvent change, ReceiverSet owners)
    {
        BusEvent ofType = BusEvent.Any with { Type = change.Type };
        Visit(BusEvent.Any, change, owners);
        Visit(ofType, change, owners);
        Visit(ofType with { Old = change.Old }, change, owners);
        if (change.Name is null)
            return;
        Visit(ofType with { New = change.New }, change, owners);
        Visit(ofType with { Name = change.Name }, change, owners);
    }

    private static int HashOf(in BusEvent wanted) =>
        wanted.Name is not null ? HashCode.Combine(wanted.Type, Utf8Comparer.Instance.GetHashCode(wanted.Name))
        : wanted.New == ConnectionId.Any || (wanted.New == ConnectionId.None && wanted.Old != ConnectionId.Any)
            ? HashCode.Combine(wanted.Type, wanted.Old, ConnectionId.Any)
            : HashCode.Combine(wanted.Type, ConnectionId.Any, wanted.New);

    private void Visit(in BusEvent wanted, in BusEvent change, ReceiverSet owners)
    {
        if (!_buckets.TryGetValue(HashOf(wanted), out HashSet<Match>? bucket))
            return;
        foreach (Match match in bucket)
        {
            if (!owners.Contains(match.Owner) && match.Passes(change))
                owners.Add(match.Owner);
        }
    }
}
