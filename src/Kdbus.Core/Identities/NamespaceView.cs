namespace Kdbus.Core.Identities;

/// <summary>The inode of a namespace. The default value is one that could not be read, and equals no other.</summary>
internal readonly record struct NamespaceId(ulong Inode)
{
    public bool IsSameAs(NamespaceId other) => Inode != 0 && Inode == other.Inode;
}

/// <summary>The device and inode of a root directory; the default value if they could not be read.</summary>
internal readonly record struct RootId(ulong Device, ulong Inode);

/// <summary>A user namespace, with its ancestors as far as the broker's own.</summary>
internal sealed record UserNamespace(NamespaceId Id, UserId Owner, UserNamespace? Parent)
{
    public static UserNamespace Unknown { get; } = new(default, new UserId(IdMap.Unset), null);
}

/// <summary>The number of a process in one pid namespace below the broker's.</summary>
internal readonly record struct InnerPid(NamespaceId Namespace, int Id);

/// <summary>The numbers of a process: in the broker's pid namespace, and in each nested one that it lives in.</summary>
internal readonly record struct NestedPid(int Id, InnerPid[]? Inner = null)
{
    /// <summary>
    /// Returns the process ID in a pid namespace (null for the broker's), or 0 if that namespace cannot see the process.
    /// </summary>
    public int In(NamespaceId? pidNamespace)
    {
        if (pidNamespace is not NamespaceId wanted)
            return Id;
        foreach (InnerPid inner in Inner ?? [])
        {
            if (inner.Namespace.IsSameAs(wanted))
                return inner.Id;
        }
        return 0;
    }
}

/// <summary>The namespaces that a connection had at HELLO, into which all metadata for it is translated.</summary>
internal sealed record NamespaceView
{
    public required UserNamespace UserNamespace { get; init; }

    public IdMap Users { get; init; } = IdMap.Same;

    public IdMap Groups { get; init; } = IdMap.Same;

    public uint OverflowUser { get; init; } = 65534;

    public uint OverflowGroup { get; init; } = 65534;

    /// <summary>The connection's pid namespace, or null if it is the broker's own.</summary>
    public NamespaceId? PidNamespace { get; init; }

    public RootId Root { get; init; }

    /// <summary>Whether /proc hides other processes from this connection.</summary>
    public bool HidesProcesses { get; init; }

    /// <summary>The thread that connected, from which /proc hides nothing about itself.</summary>
    public int ThreadId { get; init; }
}
