using System.Text;
using Kdbus.Messages;
using Kdbus.Signals;

namespace Kdbus;

/// <summary>
/// One condition of a match. A message passes a match if it meets all of its rules, so rules about signals and rules about
/// notifications belong in separate matches. A string converts to <see cref="Topic"/>.
/// </summary>
public sealed class MatchRule
{
    private readonly ItemType _type;

    private MatchRule(ItemType type) => _type = type;

    internal bool IsTopic => _type == ItemType.None;

    private byte[] Bytes { get; init; } = [];

    private ConnectionId Id { get; init; }

    private ConnectionId NewId { get; init; }

    private string? Name { get; init; }

    /// <summary>Signals published with this topic.</summary>
    public static implicit operator MatchRule(string topic) => Topic(topic);

    /// <summary>Signals published with this topic. The library drops the false positives of the bus's bloom filters.</summary>
    public static MatchRule Topic(string topic) => new(ItemType.None) { Bytes = TopicList.Encode(topic) };

    /// <summary>Signals whose bloom filter has every bit of a mask.</summary>
    /// <param name="masks">One mask for each generation, end to end. The last also serves all later generations.</param>
    public static MatchRule BloomMask(ReadOnlySpan<byte> masks) => new(ItemType.BloomMask) { Bytes = masks.ToArray() };

    /// <summary>Signals from this connection.</summary>
    public static MatchRule Sender(ConnectionId id) => new(ItemType.Id) { Id = id };

    /// <summary>Signals from whoever owns this well-known name when it sends them.</summary>
    public static MatchRule Sender(string name) =>
        new(ItemType.Name) { Name = name ?? throw new ArgumentNullException(nameof(name)) };

    /// <summary>Signals that are addressed to this ID.</summary>
    public static MatchRule Destination(ConnectionId id) => new(ItemType.DestinationId) { Id = id };

    /// <summary><see cref="Kdbus.ConnectionAdded"/> notifications, about one connection or about all.</summary>
    public static MatchRule ConnectionAdded(ConnectionId? id = null) => new(ItemType.IdAdd) { Id = id ?? ConnectionId.Any };

    /// <summary><see cref="Kdbus.ConnectionRemoved"/> notifications, about one connection or about all.</summary>
    public static MatchRule ConnectionRemoved(ConnectionId? id = null) => new(ItemType.IdRemove) { Id = id ?? ConnectionId.Any };

    /// <summary><see cref="Kdbus.NameAdded"/> notifications. What is left null matches anything.</summary>
    public static MatchRule NameAdded(string? name = null, ConnectionId? owner = null) =>
        About(ItemType.NameAdd, name, null, owner);

    /// <summary><see cref="Kdbus.NameRemoved"/> notifications. What is left null matches anything.</summary>
    public static MatchRule NameRemoved(string? name = null, ConnectionId? oldOwner = null) =>
        About(ItemType.NameRemove, name, oldOwner, null);

    /// <summary><see cref="Kdbus.NameChanged"/> notifications. What is left null matches anything.</summary>
    public static MatchRule NameChanged(string? name = null, ConnectionId? oldOwner = null, ConnectionId? newOwner = null) =>
        About(ItemType.NameChange, name, oldOwner, newOwner);

    internal void WriteTo(ItemBuffer command, BloomParameters bloom)
    {
        var change = new NameChange(new IdChange(Id, 0), new IdChange(NewId, 0));
        switch (_type)
        {
            case ItemType.None:
                BloomFilter.Add(command.Reserve(ItemType.BloomMask, (int)bloom.Size), bloom.HashCount, Bytes);
                break;
            case ItemType.BloomMask: command.AddBytes(_type, Bytes); break;
            case ItemType.Id or ItemType.DestinationId: command.Add(_type, Id); break;
            case ItemType.Name: command.AddText(_type, Name!); break;
            case ItemType.IdAdd or ItemType.IdRemove: command.Add(_type, change.Old); break;
            case var _ when Name is null: command.Add(_type, change); break;
            default: command.AddText(_type, change, Encoding.UTF8.GetBytes(Name)); break;
        }
    }

    /// <summary>
    /// Repeats the bus's test on a peer's signal, comparing topics exactly. A rule on a sender's name always passes, since only
    /// the bus knows who owned the name.
    /// </summary>
    internal bool Admits(Lease signal) => _type switch
    {
        ItemType.None when signal.Header.PayloadType == PayloadType.DBus => MayHaveDBusTopic(signal),
        ItemType.None => TopicList.Contains(new PartReader(signal).Topics, Bytes),
        ItemType.BloomMask => ItemReader.TryFind(signal.Items, ItemType.BloomFilter, out Item filter) && IsCoveredBy(filter),
        ItemType.Id => Id == ConnectionId.Any || Id == signal.Header.Source,
        ItemType.DestinationId => Id == ConnectionId.Any || Id == signal.Header.Destination,
        ItemType.Name => true,
        _ => false,
    };

    private static MatchRule About(ItemType type, string? name, ConnectionId? oldOwner, ConnectionId? newOwner) =>
        new(type) { Name = name, Id = oldOwner ?? ConnectionId.Any, NewId = newOwner ?? ConnectionId.Any };

    /// <summary>
    /// Whether a D-Bus signal may have the topic. A payload that cannot be read, as in a peek at a memfd, passes, so that its
    /// reader gets the error.
    /// </summary>
    private bool MayHaveDBusTopic(Lease signal)
    {
        try
        {
            return DBusTopics.Contains(PayloadViews.Read(signal), Bytes);
        }
        catch (BusException)
        {
            return true;
        }
    }

    private bool IsCoveredBy(Item item)
    {
        ReadOnlySpan<byte> filter = item.Payload[sizeof(ulong)..];
        int generations = Bytes.Length / filter.Length;
        if (generations == 0)
            return false;
        int generation = (int)Math.Min(item.As<ulong>(), (ulong)generations - 1);
        return BloomFilter.Covers(filter, Bytes.AsSpan(generation * filter.Length, filter.Length));
    }
}
