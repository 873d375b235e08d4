using Kdbus.Core.State;

namespace Kdbus.Core.Matches;

/// <summary>
/// A tree of matches, indexed by the set bits of their masks: the root branches on the lowest set bit of a mask, its children on
/// the next, and so on. A signal follows only the branches whose bit its filter has, so it skips most of the masks that it does
/// not cover.
/// </summary>
internal sealed class MaskTree(int depth = 0)
{
    // A leaf splits when it holds more than MaxInLeaf matches, and a subtree collapses when it holds fewer than MinInBranches.
    // Together with the depth limit, this bounds the number of nodes that one match can cost.
    private const int MaxInLeaf = 4;
    private const int MinInBranches = 3;
    private const int DepthLimit = 24;

    // The matches held by this node. If it has children, these are only the matches that have no further bit set.
    private readonly List<Match> _matches = [];

    // One child for each set bit of _branches, in the order of the bits. Null in a leaf.
    private List<MaskTree>? _children;
    private BloomKey _branches;

    public int Count { get; private set; }

    public void Add(Match match)
    {
        Count++;
        if (_children is null && Count > MaxInLeaf && depth < DepthLimit)
        {
            _children = [];
            Match[] held = [.. _matches];
            _matches.Clear();
            Array.ForEach(held, Place);
        }
        Place(match);
    }

    public void Remove(Match match)
    {
        if (_children is not null && match.Mask.FindSetBit(depth) is int bit)
        {
            int index = _branches.CountBelow(bit);
            _children[index].Remove(match);
            if (_children[index].Count == 0)
            {
                _children.RemoveAt(index);
                _branches.Flip(bit);
            }
        }
        else
        {
            (_matches[match.Slot] = _matches[^1]).Slot = match.Slot;
            _matches.RemoveAt(_matches.Count - 1);
        }

        // Collapse the subtree. No child holds more matches than this node, so all children are leaves by now.
        if (--Count < MinInBranches && _children is not null)
        {
            _children.ForEach(child => child._matches.ForEach(Hold));
            (_children, _branches) = (null, default);
        }
    }

    /// <summary>Adds the owner of each match that the signal passes.</summary>
    public void Find(Envelope signal, in BloomKey filter, ReceiverSet owners)
    {
        foreach (Match match in _matches)
        {
            if (filter.Covers(match.Mask) && !owners.Contains(match.Owner) && match.Passes(signal))
                owners.Add(match.Owner);
        }
        if (_children is null)
            return;

        int childrenBefore = 0;
        for (int word = 0; word < BloomKey.Words; word++)
        {
            ulong branches = _branches[word];
            for (ulong open = branches & filter[word]; open != 0; open &= open - 1)
            {
                ulong belowLowest = ~open & (open - 1);
                _children[childrenBefore + (int)ulong.PopCount(branches & belowLowest)].Find(signal, filter, owners);
            }
            childrenBefore += (int)ulong.PopCount(branches);
        }
    }

    private void Place(Match match)
    {
        if (_children is null || match.Mask.FindSetBit(depth) is not int bit)
        {
            Hold(match);
            return;
        }
        int index = _branches.CountBelow(bit);
        if (!_branches.Has(bit))
        {
            _branches.Flip(bit);
            _children.Insert(index, new MaskTree(depth + 1));
        }
        _children[index].Add(match);
    }

    private void Hold(Match match)
    {
        match.Slot = _matches.Count;
        _matches.Add(match);
    }
}
