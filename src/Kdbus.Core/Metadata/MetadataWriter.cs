using System.Runtime.InteropServices;
using Kdbus.Core.Identities;

namespace Kdbus.Core.Metadata;

/// <summary>Turns a metadata snapshot into the items that one receiver gets.</summary>
internal static class MetadataWriter
{
    // A sender cannot withhold these.
    private const MetadataKinds Always = MetadataKinds.Timestamp | MetadataKinds.Credentials | MetadataKinds.ProcessIds
        | MetadataKinds.Groups | MetadataKinds.Names | MetadataKinds.Description;

    /// <summary>
    /// Reads a metadata mask from a client, in which all bits set means every kind. Returns false for an unknown bit.
    /// </summary>
    public static bool TryReadMask(MetadataKinds given, out MetadataKinds mask)
    {
        mask = given == (MetadataKinds)ulong.MaxValue ? MetadataKinds.All : given;
        return (mask & ~MetadataKinds.All) == 0;
    }

    /// <summary>Writes what a receiver asked for, as far as the sender offers it or /proc would show it anyway.</summary>
    public static void WriteForMessage(MetadataSnapshot sender, MetadataKinds wanted, NamespaceView view, ItemBuffer items)
    {
        bool isVisible = sender.Process.In(view.PidNamespace) != 0 && (!view.HidesProcesses || sender.Thread.Id == view.ThreadId);
        Write(sender, wanted & (isVisible ? MetadataKinds.All : sender.Offered | Always), view, items);
    }

    public static void Write(MetadataSnapshot snapshot, MetadataKinds wanted, NamespaceView view, ItemBuffer items)
    {
        wanted &= snapshot.Known;
        if (snapshot.Root != view.Root)
            wanted &= ~MetadataKinds.Executable;

        if (Wants(MetadataKinds.Credentials))
            items.Add(ItemType.Credentials, Translate(snapshot.Credentials, view));
        if (Wants(MetadataKinds.ProcessIds))
            items.Add(ItemType.ProcessIds, new ProcessIds(Pid(snapshot.Process), Pid(snapshot.Thread), Pid(snapshot.Parent)));
        if (Wants(MetadataKinds.Groups))
            WriteGroups(snapshot.Groups, view, items);
        CopyTexts(MetadataKinds.ThreadName, ItemType.ThreadName);
        CopyTexts(MetadataKinds.ProcessName, ItemType.ProcessName);
        CopyTexts(MetadataKinds.Executable, ItemType.Executable);
        CopyTexts(MetadataKinds.CommandLine, ItemType.CommandLine);
        CopyTexts(MetadataKinds.ControlGroup, ItemType.ControlGroup);
        if (Wants(MetadataKinds.Capabilities))
            items.Add(ItemType.Capabilities, CapabilitiesOver(view.UserNamespace, snapshot));
        CopyTexts(MetadataKinds.SecurityLabel, ItemType.SecurityLabel);
        if (Wants(MetadataKinds.Audit))
        {
            uint loginUser = (uint)view.Users.ToInside(snapshot.Audit.LoginUserId, IdMap.Unset);
            items.Add(ItemType.Audit, snapshot.Audit with { LoginUserId = loginUser });
        }
        CopyTexts(MetadataKinds.Names, ItemType.OwnedName);
        CopyTexts(MetadataKinds.Description, ItemType.Description);
        if (Wants(MetadataKinds.Timestamp))
            items.Add(ItemType.Timestamp, snapshot.Timestamp);

        bool Wants(MetadataKinds kind) => (wanted & kind) != 0;

        ulong Pid(NestedPid pid) => (ulong)pid.In(view.PidNamespace);

        void CopyTexts(MetadataKinds kind, ItemType type)
        {
            if (!Wants(kind))
                return;
            foreach (Item item in new ItemReader(snapshot.Texts.Written))
            {
                if (item.Type == type)
                    items.AddBytes(type, item.Payload);
            }
        }
    }

    private static Credentials Translate(in Credentials ids, NamespaceView view)
    {
        return new Credentials(
            User(ids.UserId), User(ids.EffectiveUserId), User(ids.SavedUserId), User(ids.FileSystemUserId),
            Group(ids.GroupId), Group(ids.EffectiveGroupId), Group(ids.SavedGroupId), Group(ids.FileSystemGroupId));

        ulong User(ulong id) => view.Users.ToInside(id, view.OverflowUser);

        ulong Group(ulong id) => view.Groups.ToInside(id, view.OverflowGroup);
    }

    private static void WriteGroups(List<GroupId> groups, NamespaceView view, ItemBuffer items)
    {
        Span<ulong> ids = MemoryMarshal.Cast<byte, ulong>(items.Reserve(ItemType.Groups, groups.Count * sizeof(ulong)));
        for (int i = 0; i < groups.Count; i++)
            ids[i] = view.Groups.ToInside(groups[i].Value, view.OverflowGroup);
    }

    /// <summary>
    /// Returns the capabilities that a process has in the target user namespace. Capabilities reach down the tree of namespaces,
    /// and the owner of a namespace has all of them in it.
    /// </summary>
    private static CapabilitySets CapabilitiesOver(UserNamespace target, MetadataSnapshot snapshot)
    {
        (UserNamespace home, UserId user) = snapshot.CapabilityHolder;
        uint last = snapshot.Capabilities.LastCapability;
        for (UserNamespace? level = target; level is not null; level = level.Parent)
        {
            if (level.Id.IsSameAs(home.Id))
                return snapshot.Capabilities;
            if (level.Parent is UserNamespace parent && parent.Id.IsSameAs(home.Id) && level.Owner == user)
            {
                ulong all = ulong.MaxValue >> (int)(63 - last);
                return new CapabilitySets(last, 0, all, all, all);
            }
        }
        return new CapabilitySets(last, 0, 0, 0, 0);
    }
}
