namespace Kdbus.Core;

/// <summary>A change that the bus announces. For an ID notification, <paramref name="Old"/> is the connection.</summary>
internal readonly record struct BusEvent(ItemType Type, ConnectionId Old, ConnectionId New, byte[]? Name);

/// <summary>A set of rules, kept as the items they came in. A message passes if it satisfies them all.</summary>
internal sealed class Match
{
    private readonly byte[] _rules;

    private Match(ulong cookie, ReadOnlySpan<byte> rules)
    {
        (Cookie, _rules) = (cookie, [.. rules]);
        foreach (Item rule in new ItemReader(rules))
        {
            if (rule.Type >= ItemType.NameAdd)
                CanPassSignals = false;
            else if (rule.Type != ItemType.Negotiate)
                CanPassEvents = false;
        }
    }

    public ulong Cookie { get; }

    public bool CanPassSignals { get; } = true;

    public bool CanPassEvents { get; } = true;

    /// <summary>Roughly the memory that it takes.</summary>
    public long Cost => _rules.Length + 64;

    public static Refusal Create(ulong cookie, ReadOnlySpan<byte> rules, BloomParameters bloom, out Match? match)
    {
        match = null;
        foreach (Item rule in new ItemReader(rules))
        {
            if (rule.Type == ItemType.BloomMask && (rule.Payload.IsEmpty || (ulong)rule.Payload.Length % bloom.Size != 0))
                return Refusal.WrongBloomSize;
            if (rule.Type == ItemType.Name && !NameSyntax.IsWellKnownName(rule.Text))
                return Refusal.BadName;
        }
        match = new Match(cookie, rules);
        return Refusal.None;
    }

    public bool Passes(Envelope signal)
    {
        if (!CanPassSignals)
            return false;
        Connection sender = signal.Sender!;
        foreach (Item rule in new ItemReader(_rules))
        {
            bool isSatisfied = rule.Type switch
            {
                ItemType.BloomMask =>
                    ItemReader.TryFind(signal.Items, ItemType.BloomFilter, out Item filter) && Covers(filter, rule.Payload),
                ItemType.Id => IsOrAny(rule.As<ConnectionId>(), sender.Id),
                ItemType.DestinationId => IsOrAny(rule.As<ConnectionId>(), signal.Header.Destination),
                ItemType.Name => sender.Bus.Names.Find(rule.Text)?.Owner.Connection == sender,
                _ => true,
            };
            if (!isSatisfied)
                return false;
        }
        return true;
    }

    public bool Passes(in BusEvent change)
    {
        if (!CanPassEvents)
            return false;
        foreach (Item rule in new ItemReader(_rules))
        {
            if (rule.Type != ItemType.Negotiate && (rule.Type != change.Type || !Describes(rule, change)))
                return false;
        }
        return true;
    }

    private static bool Describes(Item rule, in BusEvent change)
    {
        if (change.Name is null)
            return IsOrAny(rule.As<IdChange>().Id, change.Old);
        NameChange ids = rule.As<NameChange>();
        return IsOrAny(ids.Old.Id, change.Old) && IsOrAny(ids.New.Id, change.New)
            && (rule.Payload.Length == NameChange.Length || rule.Text[NameChange.Length..].SequenceEqual(change.Name));
    }

    private static bool IsOrAny(ConnectionId rule, ConnectionId actual) => rule == actual || rule == ConnectionId.Any;

    /// <summary>
    /// The filter is a generation and then its bits. There is one mask for each generation, and the last serves all later ones.
    /// </summary>
    private static bool Covers(Item filter, ReadOnlySpan<byte> masks)
    {
        ReadOnlySpan<byte> bits = filter.Payload[sizeof(ulong)..];
        int generation = (int)Math.Min(filter.As<ulong>(), (ulong)(masks.Length / bits.Length) - 1);
        return BloomFilter.Covers(bits, masks.Slice(generation * bits.Length, bits.Length));
    }
}
