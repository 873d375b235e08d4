using System.Text;
using Kdbus.Core.Metadata;
using Kdbus.Core.Policy;
using Kdbus.Core.Pools;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>CONN_INFO, BUS_CREATOR_INFO and LIST, whose results are records in the caller's pool.</summary>
internal static class QueryCommands
{
    public static Refusal ConnectionInfo(Bus bus, PoolInbox inbox, Request request)
    {
        ref InfoCommand command = ref request.Command.As<InfoCommand>();
        if (!MetadataWriter.TryReadMask(command.Metadata, out MetadataKinds wanted))
            return Refusal.BadMetadataMask;
        Refusal refusal = FindPeer(bus, inbox.Owner, request, out Connection? peer);
        if (peer is null)
            return refusal;

        var snapshot = new MetadataSnapshot();
        if (peer.Metadata.AtHello is not null)
            snapshot.CopyFrom(peer.Metadata.AtHello);
        peer.Metadata.Describer?.Describe(wanted & MetadataSnapshot.ProcessKinds, snapshot);
        SenderMetadata.AddConnection(snapshot, peer, MetadataKinds.All);
        var record = new ItemBuffer();
        record.AddStruct(new InfoHeader(0, peer.Id, (ulong)peer.Flags));
        MetadataWriter.Write(snapshot, wanted & peer.Metadata.SendMask, inbox.Owner.Metadata.View, record);
        EndRecord(record, 0);
        return Publish(inbox, record, ref command.Offset, ref command.InfoSize);
    }

    public static Refusal BusCreatorInfo(PoolInbox inbox, Request request)
    {
        ref InfoCommand command = ref request.Command.As<InfoCommand>();
        if (!MetadataWriter.TryReadMask(command.Metadata, out MetadataKinds wanted))
            return Refusal.BadMetadataMask;

        BusSettings settings = inbox.Owner.Bus.Settings;
        var record = new ItemBuffer();
        record.AddStruct(new InfoHeader(0, new ConnectionId(inbox.Owner.Bus.Id), (ulong)settings.Access));
        record.AddText(ItemType.MakeName, Encoding.ASCII.GetBytes(settings.Name));
        MetadataWriter.Write(settings.CreatorSnapshot, wanted & settings.CreatorMetadata, inbox.Owner.Metadata.View, record);
        EndRecord(record, 0);
        return Publish(inbox, record, ref command.Offset, ref command.InfoSize);
    }

    public static Refusal List(PoolInbox inbox, Request request)
    {
        ref ListCommand command = ref request.Command.As<ListCommand>();
        var flags = (ListFlags)command.Header.Flags;
        var records = new ItemBuffer();
        foreach (Connection peer in inbox.Owner.Bus.Connections)
        {
            if (peer.Kind == ConnectionKind.Activator && !flags.HasFlag(ListFlags.Activators))
                continue;
            bool hasClaims = false;
            foreach ((NameClaim claim, NameFlags nameFlags) in ListedClaims(peer, flags))
            {
                hasClaims = true;
                if (AccessPolicy.MaySee(inbox.Owner, request.Caller, claim.Name.Text))
                    AddRecord(records, claim.Connection, claim.Name, nameFlags);
            }
            if (!hasClaims && flags.HasFlag(ListFlags.Unique))
                AddRecord(records, peer, null, NameFlags.None);
            if (records.Length > inbox.Pool.Main.Size)
                return Refusal.PoolFull;
        }
        return Publish(inbox, records, ref command.Offset, ref command.ListSize);
    }

    private static Refusal FindPeer(Bus bus, Connection asker, Request request, out Connection? peer)
    {
        ConnectionId id = request.Command.As<InfoCommand>().Id;
        if (request.Command.Has(ItemType.Name))
        {
            ReadOnlySpan<byte> name = request.Command.Get(ItemType.Name).Text;
            peer = bus.Names.OwnerOf(name);
            bool isAnother = id != ConnectionId.None && id != peer?.Id;
            if (peer is not null && (isAnother || !AccessPolicy.MaySee(asker, request.Caller, name)))
                peer = null;
            return Refusal.NameHasNoOwner;
        }

        peer = bus.Find(id);
        if (peer is not null && !AccessPolicy.MaySee(asker, request.Caller, peer))
            peer = null;
        return id == ConnectionId.None ? Refusal.NoPeerGiven : Refusal.NoSuchConnection;
    }

    private static IEnumerable<(NameClaim Claim, NameFlags Flags)> ListedClaims(Connection peer, ListFlags flags)
    {
        foreach (NameClaim owned in peer.Names.Owned)
        {
            if (flags.HasFlag(ListFlags.Activators) && owned.Name.Activator is NameClaim standby && standby != owned)
                yield return (standby, standby.Flags);
            if (flags.HasFlag(ListFlags.Names) || peer.Kind == ConnectionKind.Activator)
                yield return (owned, owned.Flags);
        }
        if (!flags.HasFlag(ListFlags.Queued))
            yield break;
        foreach (NameClaim awaited in peer.Names.Awaited)
            yield return (awaited, awaited.Flags | NameFlags.InQueue);
    }

    private static void AddRecord(ItemBuffer records, Connection peer, Name? name, NameFlags flags)
    {
        int start = records.Length;
        records.AddStruct(new InfoHeader(0, peer.Id, (ulong)peer.Flags));
        if (name is not null)
            records.AddText(ItemType.OwnedName, flags, name.Text);
        EndRecord(records, start);
    }

    private static void EndRecord(ItemBuffer records, int start) =>
        records.At<InfoHeader>(start).Size = (ulong)(records.Length - start);

    public static Refusal Publish(PoolInbox inbox, ItemBuffer records, ref ulong offset, ref ulong size)
    {
        Refusal refusal = inbox.Publish(records, out MessageInfo slice);
        if (refusal == Refusal.None)
            (offset, size) = (slice.Offset, slice.Size);
        return refusal;
    }
}
