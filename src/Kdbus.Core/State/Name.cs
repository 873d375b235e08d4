namespace Kdbus.Core.State;

/// <summary>A well-known name. It exists for as long as it has an owner, which may be its activator.</summary>
internal sealed class Name(byte[] text)
{
    public byte[] Text { get; } = text;

    public NameClaim Owner { get; set; } = null!;

    /// <summary>The claim of the activator, if there is one. It stays while another connection owns the name.</summary>
    public NameClaim? Activator { get; set; }

    /// <summary>
    /// The queued claims, in the order in which they will get the name. A connection is here at most once, and never while it is
    /// the owner.
    /// </summary>
    public List<NameClaim> Waiters { get; } = [];
}

/// <summary>One connection's claim to one name, as owner, waiter or activator, with the flags that it asked with.</summary>
internal sealed class NameClaim(Name name, Connection connection, NameFlags flags, ulong serial)
{
    public Name Name { get; } = name;

    public Connection Connection { get; } = connection;

    /// <summary>A number that orders claims by age. A newer claim has a higher one.</summary>
    public ulong Serial { get; } = serial;

    public NameFlags Flags { get; set; } = flags;

    /// <summary>Orders the claims by when a sender last earned a lane by their name. It is 0 if none has.</summary>
    public ulong LaneDemand { get; set; }

    /// <summary>Whether the claim is that of the name's owner.</summary>
    public bool IsOwned => AsOwned.List is not null;

    /// <summary>The node in its connection's list of owned names, by which it can be removed without a search.</summary>
    public LinkedListNode<NameClaim> AsOwned => field ??= new(this);

    /// <summary>
    /// The node in its connection's list of awaited names. An owner that is being replaced is in both lists for a moment.
    /// </summary>
    public LinkedListNode<NameClaim> AsAwaited => field ??= new(this);
}
