using System.Runtime.InteropServices;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Core.Commands;

/// <summary>The identity that a privileged connection may claim in HELLO, to stand in for another process.</summary>
internal static class FakedMetadata
{
    public static bool AreIn(StructCopy hello) =>
        hello.Has(ItemType.Credentials) || hello.Has(ItemType.ProcessIds) || hello.Has(ItemType.SecurityLabel);

    public static Refusal Read(ReadOnlySpan<byte> items, ICaller caller, NamespaceView view, MetadataSnapshot snapshot)
    {
        foreach (Item item in new ItemReader(items))
        {
            if (item.Type == ItemType.Credentials && !TryReadCredentials(item, view, snapshot))
                return Refusal.UnmappedId;
            if (item.Type == ItemType.ProcessIds && !TryReadProcessIds(item.As<ProcessIds>(), caller, snapshot))
                return Refusal.NoSuchProcess;
            if (item.Type == ItemType.SecurityLabel)
                snapshot.AddText(MetadataKinds.SecurityLabel, ItemType.SecurityLabel, item.Text);
        }
        return Refusal.None;
    }

    private static bool TryReadCredentials(Item item, NamespaceView view, MetadataSnapshot snapshot)
    {
        const int UserIds = 4;
        Credentials credentials = item.As<Credentials>();
        Span<ulong> ids = MemoryMarshal.Cast<Credentials, ulong>(new Span<Credentials>(ref credentials));
        for (int i = 0; i < ids.Length; i++)
        {
            uint outside = IdMap.Unset;
            if ((uint)ids[i] != IdMap.Unset && !(i < UserIds ? view.Users : view.Groups).TryToOutside(ids[i], out outside))
                return false;
            ids[i] = outside;
        }
        snapshot.Credentials = credentials;
        snapshot.Known |= MetadataKinds.Credentials;
        return true;
    }

    private static bool TryReadProcessIds(ProcessIds ids, ICaller caller, MetadataSnapshot snapshot)
    {
        if (!TryFind(ids.ProcessId, out NestedPid process) || !TryFind(ids.ThreadId, out NestedPid thread)
            || !TryFind(ids.ParentProcessId, out NestedPid parent))
        {
            return false;
        }
        (snapshot.Process, snapshot.Thread, snapshot.Parent) = (process, thread, parent);
        snapshot.Known |= MetadataKinds.ProcessIds;
        return true;

        bool TryFind(ulong id, out NestedPid pid)
        {
            pid = default;
            return id == 0 || caller.TryFindProcess(id, out pid);
        }
    }
}
