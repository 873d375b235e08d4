using Kdbus.Core.State;

namespace Kdbus.Core.Lanes;

/// <summary>A name and the flags with which it was owned.</summary>
internal readonly record struct OwnedName(byte[] Text, NameFlags Flags);

/// <summary>Stands for a record of a lane: its position, and a hash of its bytes that its sender cannot predict.</summary>
internal readonly record struct RecordPrint(uint Position, int Hash);

/// <summary>
/// The names that the sender on a lane has owned lately. A message that moves must show its next receiver the names of the time
/// when it was sent. The sender writes a record's stamp and can rewrite all of it, so a record belongs to the period at whose end
/// it was first seen as it is now.
/// </summary>
internal sealed class NameHistory(Connection sender)
{
    private const int ChangesKept = 8;

    // The names in each of the latest periods. A period is numbered by the changes before it.
    private readonly List<OwnedName[]> _periods = [NamesOf(sender)];
    private long _changes;
    private Dictionary<RecordPrint, long> _periodOf = [];

    public bool HaveNamesChanged => !NamesOf(sender).AsSpan().SequenceEqual(_periods[^1]);

    /// <summary>Notes all records that the lane holds at the end of a period, and forgets those that it no longer does.</summary>
    public void EndPeriod(List<RecordPrint> records) =>
        _periodOf = records.ToDictionary(record => record, record => _periodOf.GetValueOrDefault(record, _changes));

    public void BeginPeriod()
    {
        if (_periods.Count > ChangesKept)
            _periods.RemoveAt(0);
        _periods.Add(NamesOf(sender));
        _changes++;
    }

    /// <summary>Returns the names for a record, or null if it is from too many changes ago or from no period at all.</summary>
    public OwnedName[]? For(RecordPrint record) =>
        _periodOf.TryGetValue(record, out long period) && _changes - period < _periods.Count
            ? _periods[^(int)(_changes - period + 1)]
            : null;

    private static OwnedName[] NamesOf(Connection owner) =>
        [.. owner.Names.Owned.Select(claim => new OwnedName(claim.Name.Text, claim.Flags))];
}
