using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Peers;

/// <summary>Reads the slices that HELLO, LIST, CONN_INFO and BUS_CREATOR_INFO hand over.</summary>
internal static class QueryResults
{
    public static BloomParameters ReadBloomParameters(ReadOnlySpan<byte> slice) =>
        ItemReader.TryFind(slice, ItemType.BloomParameter, out Item item) ? item.As<BloomParameters>() : BloomParameters.Default;

    public static IReadOnlyList<ListEntry> ReadList(ReadOnlySpan<byte> slice)
    {
        List<ListEntry> entries = [];
        while (!slice.IsEmpty)
        {
            InfoHeader record = ReadRecord(slice, out ReadOnlySpan<byte> items);
            OwnedName name = ItemReader.TryFind(items, ItemType.OwnedName, out Item item) ? OwnedName.Parse(item) : default;
            entries.Add(new ListEntry(record.Id, ConnectionKinds.Of(record.Flags), name.Name, name.Flags));
            slice = slice[(int)record.Size..];
        }
        return entries;
    }

    public static PeerInfo ReadPeer(ReadOnlySpan<byte> slice)
    {
        InfoHeader record = ReadRecord(slice, out ReadOnlySpan<byte> items);
        bool acceptsDescriptors = ((HelloFlags)record.Flags).HasFlag(HelloFlags.AcceptDescriptors);
        return new PeerInfo(record.Id, ConnectionKinds.Of(record.Flags), acceptsDescriptors, new Metadata(items));
    }

    public static BusCreatorInfo ReadBusCreator(ReadOnlySpan<byte> slice)
    {
        InfoHeader record = ReadRecord(slice, out ReadOnlySpan<byte> items);
        string name = ItemReader.TryFind(items, ItemType.MakeName, out Item item) ? Encoding.UTF8.GetString(item.Text) : "";
        return new BusCreatorInfo(name, (NodeAccess)record.Flags, new Metadata(items));
    }

    private static InfoHeader ReadRecord(ReadOnlySpan<byte> slice, out ReadOnlySpan<byte> items)
    {
        InfoHeader record = MemoryMarshal.Read<InfoHeader>(slice);
        items = slice[Unsafe.SizeOf<InfoHeader>()..(int)record.Size];
        return record;
    }
}
