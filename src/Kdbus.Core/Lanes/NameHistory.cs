using Kdbus.Core.State;

namespace Kdbus.Core.Lanes;

/// <summary>A name and the flags with which it was owned.</summary>
internal readonly record struct OwnedName(byte[] Text, NameFlags Flags);

/// <summary>
/// The names that the sender on a lane has owned lately. A message that moves must show its next receiver the names of the time
/// when it was sent.
/// </summary>
internal sealed class NameHistory(Connection sender)
{
    private const int ChangesKept = 8;

    private readonly List<(ulong Since, OwnedName[] Names)> _periods = [(0, NamesOf(sender))];

    /// <summary>Notes the sender's names, if they have changed.</summary>
    public void Update(ulong now)
    {
        OwnedName[] names = NamesOf(sender);
        if (names.AsSpan().SequenceEqual(_periods[^1].Names))
            return;
        if (_periods.Count > ChangesKept)
            _periods.RemoveAt(0);
        _periods.Add((now, names));
    }

    /// <summary>Returns the names at a time, or null if that is too many changes ago.</summary>
    public OwnedName[]? At(ulong time) => _periods.FindLast(period => period.Since <= time).Names;

    private static OwnedName[] NamesOf(Connection owner) =>
        [.. owner.Names.Owned.Select(claim => new OwnedName(claim.Name.Text, claim.Flags))];
}
