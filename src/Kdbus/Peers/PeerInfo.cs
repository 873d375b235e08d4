namespace Kdbus;

/// <summary>A connection on the bus.</summary>
public sealed record PeerInfo
{
    internal PeerInfo(ConnectionId id, ConnectionKind kind, bool acceptsDescriptors, Metadata metadata) =>
        (Id, Kind, AcceptsDescriptors, Metadata) = (id, kind, acceptsDescriptors, metadata);

    /// <summary>Its ID.</summary>
    public ConnectionId Id { get; }

    /// <summary>Its kind.</summary>
    public ConnectionKind Kind { get; }

    /// <summary>Whether descriptors may be sent to it.</summary>
    public bool AcceptsDescriptors { get; }

    /// <summary>Its process as it was when it connected, and the names it has now.</summary>
    public Metadata Metadata { get; }
}

/// <summary>A bus and the process that made it.</summary>
public sealed record BusCreatorInfo
{
    internal BusCreatorInfo(string name, NodeAccess access, Metadata metadata) =>
        (Name, Access, Metadata) = (name, access, metadata);

    /// <summary>The full name of the bus, such as <c>1000-user</c>.</summary>
    public string Name { get; }

    /// <summary>Who may connect.</summary>
    public NodeAccess Access { get; }

    /// <summary>The creator as it was when it made the bus, as far as it chose to show.</summary>
    public Metadata Metadata { get; }
}

/// <summary>One line of a listing.</summary>
public readonly record struct ListEntry
{
    internal ListEntry(ConnectionId id, ConnectionKind kind, string? name, NameFlags flags) =>
        (Id, Kind, Name, Flags) = (id, kind, name, flags);

    /// <summary>The connection.</summary>
    public ConnectionId Id { get; }

    /// <summary>Its kind.</summary>
    public ConnectionKind Kind { get; }

    /// <summary>A name that it owns, waits for or activates; null in the entry of a connection without one.</summary>
    public string? Name { get; }

    /// <summary>How it holds the name.</summary>
    public NameFlags Flags { get; }
}

/// <summary>What a listing includes.</summary>
[Flags]
public enum ListScope
{
    /// <summary>Nothing.</summary>
    None = 0,

    /// <summary>Connections for which no name is listed.</summary>
    Connections = (int)ListFlags.Unique,

    /// <summary>Names with their owners.</summary>
    Names = (int)ListFlags.Names,

    /// <summary>Names with their activators.</summary>
    Activators = (int)ListFlags.Activators,

    /// <summary>Names with the connections that wait for them.</summary>
    Waiters = (int)ListFlags.Queued,

    /// <summary>Everything.</summary>
    All = Connections | Names | Activators | Waiters,
}
