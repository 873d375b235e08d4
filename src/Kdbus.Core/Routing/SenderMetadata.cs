using Kdbus.Core.Metadata;
using Kdbus.Core.State;

namespace Kdbus.Core.Routing;

/// <summary>
/// Decides which metadata about a sender a message needs, and takes the one snapshot that all its copies share.
/// </summary>
internal static class SenderMetadata
{
    // An activator gets every kind, since nobody knows yet what the service behind it will ask for.
    public static MetadataKinds WantedBy(Connection receiver) =>
        receiver.Kind == ConnectionKind.Activator ? MetadataKinds.All : receiver.Metadata.ReceiveMask;

    /// <summary>Whether a message for this connection needs metadata about its sender's process.</summary>
    public static bool NeedsProcessMetadata(Connection receiver) =>
        ((WantedBy(receiver) | WantedByMonitors(receiver.Bus)) & MetadataSnapshot.ProcessKinds) != 0;

    public static SendResult Collect(Envelope message, MetadataKinds wanted, ISender source)
    {
        Connection sender = message.Sender!;
        wanted |= WantedByMonitors(sender.Bus);
        if (wanted == MetadataKinds.None)
            return Refusal.None;

        MetadataSnapshot snapshot = message.Metadata;
        bool describesProcess = (wanted & MetadataSnapshot.ProcessKinds) != 0 && !sender.Metadata.IsFaked;
        if (describesProcess)
        {
            if (source.ShouldAttest)
                return Refusal.AttestationNeeded;
            source.Describe(wanted & MetadataSnapshot.ProcessKinds, snapshot);
        }
        AddConnection(snapshot, sender, wanted);
        if ((wanted & MetadataKinds.Timestamp) != 0)
            (snapshot.Timestamp, snapshot.Known) = (sender.Bus.NextTimestamp(), snapshot.Known | MetadataKinds.Timestamp);
        snapshot.Offered = sender.Metadata.SendMask;
        return describesProcess ? SendResult.WithProcessMetadata : Refusal.None;
    }

    /// <summary>Adds what the bus itself knows about a connection.</summary>
    public static void AddConnection(MetadataSnapshot snapshot, Connection connection, MetadataKinds wanted)
    {
        if ((wanted & MetadataKinds.Names) != 0)
        {
            foreach (NameClaim claim in connection.Names.Owned)
                snapshot.Texts.AddText(ItemType.OwnedName, claim.Flags, claim.Name.Text);
            snapshot.Known |= MetadataKinds.Names;
        }
        if ((wanted & MetadataKinds.Description) != 0 && connection.Metadata.Description is byte[] description)
            snapshot.AddText(MetadataKinds.Description, ItemType.Description, description);
    }

    private static MetadataKinds WantedByMonitors(BusState bus)
    {
        MetadataKinds wanted = MetadataKinds.None;
        foreach (Connection monitor in bus.Monitors)
            wanted |= monitor.Metadata.ReceiveMask;
        return wanted;
    }
}
