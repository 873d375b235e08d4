using Kdbus.Core.Names;
using Kdbus.Core.State;

namespace Kdbus.Core.Matches;

/// <summary>A change that the bus announces. For an ID notification, <paramref name="Old"/> is the connection.</summary>
internal readonly record struct BusEvent(ItemType Type, ConnectionId Old, ConnectionId New, byte[]? Name)
{
    /// <summary>The pattern that matches every event, with all fields left open.</summary>
    public static BusEvent Any => new(ItemType.None, ConnectionId.Any, ConnectionId.Any, null);
}

/// <summary>A kdbus match: a set of rules, kept as the items they came in. A message passes if it satisfies them all.</summary>
internal sealed class Match
{
    private readonly NameRegistry _names;
    private readonly byte[] _rules;
    private readonly BloomKey _mask;
    private readonly bool _needsDestination;

    private Match(Connection owner, ulong cookie, ReadOnlySpan<byte> rules, NameRegistry names)
    {
        (Owner, Cookie, _rules, _names) = (owner, cookie, [.. rules], names);
        foreach (Item rule in new ItemReader(rules))
        {
            if (rule.Type >= ItemType.NameAdd)
                (CanPassSignals, WantedEvent) = (false, EventOf(rule));
            else if (rule.Type != ItemType.Negotiate)
                CanPassEvents = false;

            if (rule.Type == ItemType.BloomMask)
                _mask.AddCommonBits(rule.Payload, (int)owner.Bus.Settings.Bloom.Size);
            else if (rule.Type == ItemType.Id)
                SenderId = rule.As<ConnectionId>();
            else if (rule.Type == ItemType.Name)
                SenderName = [.. rule.Text];
            else if (rule.Type == ItemType.DestinationId)
                _needsDestination |= !IsOrAny(rule.As<ConnectionId>(), ConnectionId.Broadcast);
        }
    }

    public Connection Owner { get; }

    public ulong Cookie { get; }

    /// <summary>
    /// The bits that a signal must have. This and the next three properties serve the indexes: a message that passes the match
    /// meets them, but one that meets them must still be tested.
    /// </summary>
    public ref readonly BloomKey Mask => ref _mask;

    public ConnectionId SenderId { get; } = ConnectionId.Any;

    public byte[]? SenderName { get; }

    public BusEvent WantedEvent { get; } = BusEvent.Any;

    /// <summary>Its place in a node of a <see cref="MaskTree"/>.</summary>
    public int Slot { get; set; }

    public bool CanPassSignals { get; } = true;

    public bool CanPassBroadcasts => CanPassSignals && !_needsDestination;

    public bool CanPassEvents { get; } = true;

    /// <summary>The approximate memory that the match takes, in bytes.</summary>
    public long Cost => _rules.Length + 64;

    public static Refusal Create(Connection owner, ulong cookie, ReadOnlySpan<byte> rules, NameRegistry names, out Match? match)
    {
        BloomParameters bloom = owner.Bus.Settings.Bloom;
        match = null;
        foreach (Item rule in new ItemReader(rules))
        {
            if (rule.Type == ItemType.BloomMask && (rule.Payload.IsEmpty || (ulong)rule.Payload.Length % bloom.Size != 0))
                return Refusal.WrongBloomSize;
            if (rule.Type == ItemType.Name && !NameSyntax.IsWellKnownName(rule.Text))
                return Refusal.BadName;
        }
        match = new Match(owner, cookie, rules, names);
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
                ItemType.Name => _names.OwnerOf(rule.Text) == sender,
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

    private static BusEvent EventOf(Item rule)
    {
        if (rule.Type is ItemType.IdAdd or ItemType.IdRemove)
            return BusEvent.Any with { Type = rule.Type, Old = rule.As<IdChange>().Id };
        NameChange ids = rule.As<NameChange>();
        byte[]? name = rule.Payload.Length == NameChange.Length ? null : [.. rule.Text[NameChange.Length..]];
        return new BusEvent(rule.Type, ids.Old.Id, ids.New.Id, name);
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
    /// Whether a bloom filter item covers the mask of its generation. The item holds the generation and then the bits. There is
    /// one mask for each generation, and the last serves all later ones.
    /// </summary>
    private static bool Covers(Item filter, ReadOnlySpan<byte> masks)
    {
        ReadOnlySpan<byte> bits = filter.Payload[sizeof(ulong)..];
        int generation = (int)Math.Min(filter.As<ulong>(), (ulong)(masks.Length / bits.Length) - 1);
        return BloomFilter.Covers(bits, masks.Slice(generation * bits.Length, bits.Length));
    }
}
