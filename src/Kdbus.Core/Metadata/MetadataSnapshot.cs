using Kdbus.Core.Identities;

namespace Kdbus.Core.Metadata;

/// <summary>
/// What is known about a peer at one moment, in the broker's namespaces. It is taken once for a message and translated
/// for each receiver.
/// </summary>
internal sealed class MetadataSnapshot
{
    /// <summary>The kinds that describe a process, and so must come from the kernel.</summary>
    public const MetadataKinds ProcessKinds =
        MetadataKinds.All & ~(MetadataKinds.Timestamp | MetadataKinds.Names | MetadataKinds.Description);

    /// <summary>The kinds that have a value.</summary>
    public MetadataKinds Known { get; set; }

    /// <summary>The kinds that the peer offers even to receivers that could not read them in /proc.</summary>
    public MetadataKinds Offered { get; set; }

    public Timestamp Timestamp { get; set; }

    public Credentials Credentials { get; set; }

    public NestedPid Process { get; set; }

    public NestedPid Thread { get; set; }

    public NestedPid Parent { get; set; }

    public List<GroupId> Groups { get; } = [];

    public CapabilitySets Capabilities { get; set; }

    /// <summary>
    /// The user namespace in which the <see cref="Capabilities"/> count, and the effective user who holds them.
    /// </summary>
    public (UserNamespace Namespace, UserId User) CapabilityHolder { get; set; } = (UserNamespace.Unknown, default);

    public AuditInfo Audit { get; set; }

    /// <summary>The root directory that the executable's path is relative to.</summary>
    public RootId Root { get; set; }

    /// <summary>The items that are the same for every receiver, in any order.</summary>
    public ItemBuffer Texts { get; } = new();

    public void Clear()
    {
        Known = MetadataKinds.None;
        Process = Thread = Parent = default;
        Groups.Clear();
        Texts.Clear();
    }

    public void AddText(MetadataKinds kind, ItemType type, ReadOnlySpan<byte> text)
    {
        Texts.AddText(type, text);
        Known |= kind;
    }

    public void CopyFrom(MetadataSnapshot other)
    {
        Clear();
        (Known, Offered, Timestamp, Credentials) = (other.Known, other.Offered, other.Timestamp, other.Credentials);
        (Process, Thread, Parent, Root) = (other.Process, other.Thread, other.Parent, other.Root);
        (Capabilities, CapabilityHolder, Audit) = (other.Capabilities, other.CapabilityHolder, other.Audit);
        Groups.AddRange(other.Groups);
        foreach (Item item in new ItemReader(other.Texts.Written))
            Texts.AddBytes(item.Type, item.Payload);
    }
}
