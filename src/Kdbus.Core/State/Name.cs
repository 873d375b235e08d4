namespace Kdbus.Core.State;

/// <summary>A well-known name. It exists for as long as it has an owner, which may be its activator.</summary>
internal sealed class Name(byte[] text)
{
    public byte[] Text { get; } = text;

    public NameClaim Owner { get; set; } = null!;

    /// <summary>On standby while somebody else is the owner.</summary>
    public NameClaim? Activator { get; set; }

    /// <summary>
    /// In the order in which they will get the name. A connection is here at most once, and never while it is the owner.
    /// </summary>
    public List<NameClaim> Waiters { get; } = [];
}

/// <summary>The tie of one connection to one name, with the flags that it asked with.</summary>
internal sealed class NameClaim(Name name, Connection connection, NameFlags flags, ulong serial)
{
    public Name Name { get; } = name;

    public Connection Connection { get; } = connection;

    /// <summary>Higher in a newer claim.</summary>
    public ulong Serial { get; } = serial;

    public NameFlags Flags { get; set; } = flags;

    /// <summary>Its place among its connection's owned names, from which it can so be taken without a search.</summary>
    public LinkedListNode<NameClaim> AsOwned => field ??= new(this);

    /// <summary>The same among the awaited names. An owner that is being replaced is in both for a moment.</summary>
    public LinkedListNode<NameClaim> AsAwaited => field ??= new(this);
}
