namespace Kdbus;

/// <summary>A connection on the bus.</summary>
/// <param name="Id">Its ID.</param>
/// <param name="Kind">Its kind.</param>
/// <param name="AcceptsDescriptors">Whether descriptors may be sent to it.</param>
/// <param name="Metadata">Its process as it was when it connected, and the names it has now.</param>
public sealed record PeerInfo(ConnectionId Id, ConnectionKind Kind, bool AcceptsDescriptors, Metadata Metadata);

/// <summary>A bus and the process that made it.</summary>
/// <param name="Name">The full name of the bus, such as <c>1000-user</c>.</param>
/// <param name="Access">Who may connect.</param>
/// <param name="Metadata">The creator as it was when it made the bus, as far as it chose to show.</param>
public sealed record BusCreatorInfo(string Name, NodeAccess Access, Metadata Metadata);

/// <summary>One line of a listing.</summary>
/// <param name="Id">The connection.</param>
/// <param name="Kind">Its kind.</param>
/// <param name="Name">A name that it owns, waits for or activates; null in the entry of a connection without one.</param>
/// <param name="Flags">How it holds the name.</param>
public readonly record struct ListEntry(ConnectionId Id, ConnectionKind Kind, string? Name, NameFlags Flags);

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
