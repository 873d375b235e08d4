using System.Runtime.InteropServices;
using Kdbus.Core.Conversion;
using Kdbus.Core.Names;
using Kdbus.Core.State;

namespace Kdbus.Core.Matches;

/// <summary>The matches of a bus that a broadcast could pass, indexed by the sender that they ask for and then by mask.</summary>
internal sealed class SignalIndex(NameRegistry names)
{
    private readonly MaskTree _ofAnySender = new();
    private readonly Dictionary<ConnectionId, MaskTree> _bySenderId = [];
    private readonly SenderNameTable<MaskTree> _bySenderName = new(names);

    public void Add(Match match)
    {
        MaskTree tree = match.SenderId != ConnectionId.Any ? TreeIn(_bySenderId, match.SenderId)
            : match.SenderName is not null ? TreeIn(_bySenderName.Entries, match.SenderName)
            : _ofAnySender;
        tree.Add(match);
    }

    public void Remove(Match match)
    {
        if (match.SenderId != ConnectionId.Any)
            RemoveFrom(_bySenderId, match.SenderId, match);
        else if (match.SenderName is not null)
            RemoveFrom(_bySenderName.Entries, match.SenderName, match);
        else
            _ofAnySender.Remove(match);
    }

    /// <summary>Adds the owner of each match that the signal passes.</summary>
    public void Find(Envelope signal, ReceiverSet owners)
    {
        Connection sender = signal.Sender!;
        if (_ofAnySender.Count > 0)
            Search(_ofAnySender, signal, owners);
        if (_bySenderId.TryGetValue(sender.Id, out MaskTree? ofId))
            Search(ofId, signal, owners);
        foreach (MaskTree ofName in _bySenderName.FindOwnedBy(sender))
            Search(ofName, signal, owners);
    }

    /// <summary>
    /// Searches one tree. A D-Bus signal gets its bloom filter only here, once there are masks to compare it with.
    /// </summary>
    private static void Search(MaskTree tree, Envelope signal, ReceiverSet owners)
    {
        signal.EnsureItems();
        BloomKey filter = default;
        if (ItemReader.TryFind(signal.Items, ItemType.BloomFilter, out Item item))
            filter.Add(item.Payload[sizeof(ulong)..]);
        tree.Find(signal, filter, owners);
    }

    private static MaskTree TreeIn<TKey>(Dictionary<TKey, MaskTree> trees, TKey key) where TKey : notnull =>
        CollectionsMarshal.GetValueRefOrAddDefault(trees, key, out _) ??= new MaskTree();

    private static void RemoveFrom<TKey>(Dictionary<TKey, MaskTree> trees, TKey key, Match match) where TKey : notnull
    {
        MaskTree tree = trees[key];
        tree.Remove(match);
        if (tree.Count == 0)
            trees.Remove(key);
    }
}
