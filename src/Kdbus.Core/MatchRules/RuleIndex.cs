using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.Names;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.MatchRules;

/// <summary>Which keys of a rule a message must equal exactly. The index hashes these keys.</summary>
[Flags]
internal enum RuleShape
{
    None = 0,
    Interface = 1,
    Member = 2,
    Path = 4,
    PathNamespace = 8,
    FirstArgument = 16,
    Sender = 32,

    /// <summary>
    /// A sender given by well-known name. It is never combined with a path namespace, since a message would then cost one look-up
    /// for each pair of a path prefix and a name of its sender.
    /// </summary>
    SenderName = 64,
}

/// <summary>A D-Bus match rule of one connection, and its place in an index.</summary>
internal sealed class InstalledRule(Connection owner, DBusMatchRule rule)
{
    public Connection Owner { get; } = owner;

    public DBusMatchRule Rule { get; } = rule;

    public int Slot { get; set; }

    /// <summary>The approximate memory that the rule takes, in bytes.</summary>
    public required int Cost { get; init; }
}

/// <summary>
/// Finds the rules that a message passes without looking at the others. Rules are indexed by a hash of all their exact keys
/// together, so a message costs one look-up for each shape of rule in use, however many rules there are.
/// </summary>
internal sealed class RuleIndex(NameRegistry names)
{
    private readonly Dictionary<int, List<InstalledRule>> _buckets = [];
    private readonly List<(RuleShape Shape, int Count)> _shapes = [];
    private readonly SenderNameTable<SenderName> _senderNames = new(names);

    public int Count { get; private set; }

    public int EavesdropCount { get; private set; }

    public IEnumerable<InstalledRule> All => _buckets.Values.SelectMany(bucket => bucket);

    public void Add(InstalledRule installed)
    {
        List<InstalledRule> bucket =
            CollectionsMarshal.GetValueRefOrAddDefault(_buckets, HashOf(installed.Rule), out _) ??= new(1);
        installed.Slot = bucket.Count;
        bucket.Add(installed);
        UpdateCounts(installed.Rule, +1);
    }

    public void Remove(InstalledRule installed)
    {
        int hash = HashOf(installed.Rule);
        List<InstalledRule> bucket = _buckets[hash];
        (bucket[installed.Slot] = bucket[^1]).Slot = installed.Slot;
        bucket.RemoveAt(bucket.Count - 1);
        if (bucket.Count == 0)
            _buckets.Remove(hash);
        UpdateCounts(installed.Rule, -1);
    }

    /// <summary>
    /// Adds to <paramref name="owners"/> the owner of each rule that the message passes. <paramref name="addressee"/> is its
    /// receiver, if it has one.
    /// </summary>
    public void Find(DBusMessage message, Connection sender, Connection? addressee, ReceiverSet owners)
    {
        var search = new Search(message, sender, addressee, owners);
        var keys = new Keys(
            Hash(message.Interface), Hash(message.Member), Hash(message.Path),
            Hash(message.Arguments.TextAt(0, out _)), Hash(message.Sender));
        ReadOnlySpan<SenderName> senderNames = _senderNames.FindOwnedBy(sender);
        foreach ((RuleShape shape, _) in _shapes)
        {
            if ((shape & RuleShape.SenderName) != 0)
            {
                foreach (SenderName name in senderNames)
                    Visit((keys with { Sender = name.Hash }).Combine(shape), search);
                continue;
            }
            if ((shape & RuleShape.PathNamespace) == 0)
            {
                Visit(keys.Combine(shape), search);
                continue;
            }
            ReadOnlySpan<byte> path = message.Path;
            for (int length = 2; length <= Math.Min(path.Length, DBusMatchSyntax.MaxRuleLength); length++)
            {
                if (length == path.Length || path[length] == '/')
                    Visit((keys with { Path = Hash(path[..length]) }).Combine(shape), search);
            }
        }
    }

    private static RuleShape ShapeOf(DBusMatchRule rule) =>
        (rule.Interface is null ? 0 : RuleShape.Interface)
        | (rule.Member is null ? 0 : RuleShape.Member)
        | (rule.Path is null ? 0 : !rule.IsPathNamespace ? RuleShape.Path : rule.Path.Length > 1 ? RuleShape.PathNamespace : 0)
        | (rule.Arguments is [{ Index: 0, Kind: ArgumentMatchKind.Exact }, ..] ? RuleShape.FirstArgument : 0)
        | (rule.Sender is [(byte)':', ..] || DBusNames.Bus.SequenceEqual(rule.Sender) ? RuleShape.Sender
            : rule.Sender is null || rule.IsPathNamespace ? 0
            : RuleShape.SenderName);

    private static int HashOf(DBusMatchRule rule)
    {
        byte[]? firstArgument = rule.Arguments.FirstOrDefault()?.Value;
        return new Keys(Hash(rule.Interface), Hash(rule.Member), Hash(rule.Path), Hash(firstArgument), Hash(rule.Sender))
            .Combine(ShapeOf(rule));
    }

    // No rule can hold a longer value, so longer text is not worth hashing.
    private static int Hash(ReadOnlySpan<byte> text) =>
        text.Length > DBusMatchSyntax.MaxRuleLength ? 0 : Utf8Comparer.Instance.GetHashCode(text);

    private bool Passes(DBusMatchRule rule, in Search search)
    {
        DBusMessage message = search.Message;
        bool isAddressed = !message.Destination.IsEmpty;
        return (rule.Eavesdrops || !isAddressed)
            && (rule.Destination is null || (isAddressed && IsNameOf(rule.Destination, message.Destination, search.Addressee)))
            && (rule.Sender is null || IsNameOf(rule.Sender, message.Sender, search.Sender))
            && rule.PassesContent(message);
    }

    private bool IsNameOf(byte[] name, ReadOnlySpan<byte> given, Connection? connection) =>
        given.SequenceEqual(name)
        || (connection is not null
            && (connection.UniqueName.AsSpan().SequenceEqual(name)
                || names.OwnerOf(name) == connection));

    private void Visit(int hash, in Search search)
    {
        if (!_buckets.TryGetValue(hash, out List<InstalledRule>? bucket))
            return;
        foreach (InstalledRule installed in bucket)
        {
            if (!search.Owners.Contains(installed.Owner) && Passes(installed.Rule, search))
                search.Owners.Add(installed.Owner);
        }
    }

    private void UpdateCounts(DBusMatchRule rule, int change)
    {
        Count += change;
        EavesdropCount += rule.Eavesdrops ? change : 0;
        RuleShape shape = ShapeOf(rule);
        if ((shape & RuleShape.SenderName) != 0)
            UpdateSenderNameCount(rule.Sender!, change);
        int index = _shapes.FindIndex(used => used.Shape == shape);
        if (index < 0)
            _shapes.Add((shape, change));
        else if ((_shapes[index] = (shape, _shapes[index].Count + change)).Count == 0)
            _shapes.RemoveAt(index);
    }

    private void UpdateSenderNameCount(byte[] text, int change)
    {
        SenderName name = CollectionsMarshal.GetValueRefOrAddDefault(_senderNames.Entries, text, out _) ??= new(Hash(text));
        if ((name.RuleCount += change) == 0)
            _senderNames.Entries.Remove(text);
    }

    private sealed class SenderName(int hash)
    {
        public int Hash => hash;

        public int RuleCount { get; set; }
    }

    private readonly record struct Search(DBusMessage Message, Connection Sender, Connection? Addressee, ReceiverSet Owners);

    private readonly record struct Keys(int Interface, int Member, int Path, int FirstArgument, int Sender)
    {
        public int Combine(RuleShape shape) => HashCode.Combine(
            (int)shape,
            (shape & RuleShape.Interface) == 0 ? 0 : Interface,
            (shape & RuleShape.Member) == 0 ? 0 : Member,
            (shape & (RuleShape.Path | RuleShape.PathNamespace)) == 0 ? 0 : Path,
            (shape & RuleShape.FirstArgument) == 0 ? 0 : FirstArgument,
            (shape & (RuleShape.Sender | RuleShape.SenderName)) == 0 ? 0 : Sender);
    }
}
