using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Core.State;

/// <summary>What the bus can tell others about a connection, and what the connection wants to be told about them.</summary>
internal sealed class PeerMetadata
{
    /// <summary>Its namespaces, into which the metadata that it receives is translated.</summary>
    public required NamespaceView View { get; init; }

    /// <summary>
    /// A snapshot of its process at HELLO, or the faked identity that it gave. Null if it has a <see cref="Describer"/>.
    /// </summary>
    public MetadataSnapshot? AtHello { get; init; }

    /// <summary>Describes the process on demand, where doing so for each new connection would cost too much.</summary>
    public ISender? Describer { get; init; }

    /// <summary>Whether a privileged client has connected on behalf of another process.</summary>
    public bool IsFaked { get; init; }

    public byte[]? Description { get; init; }

    /// <summary>The kinds that it offers to others.</summary>
    public MetadataKinds SendMask { get; set; }

    /// <summary>The kinds that it wants attached to the messages that it receives.</summary>
    public MetadataKinds ReceiveMask { get; private set; }

    /// <summary>Changes what the connection wants attached, and announces that to its bus.</summary>
    public static void SetReceiveMask(Connection connection, MetadataKinds mask)
    {
        connection.Metadata.ReceiveMask = mask;
        if (mask != MetadataKinds.None)
            connection.Bus.NotifyAccessChanged(connection);
    }
}
