using System.Numerics;
using Kdbus.Protocol.Native;

namespace Kdbus.Core;

/// <summary>HELLO, which makes a connection, and UPDATE, which changes what HELLO set.</summary>
internal static class HelloCommands
{
    private const HelloFlags SpecialKinds = HelloFlags.Activator | HelloFlags.PolicyHolder | HelloFlags.Monitor;

    /// <summary>Everything is checked before anything is announced, so a HELLO that fails leaves no trace.</summary>
    public static Refusal Hello(Handle handle, Request request)
    {
        StructCopy command = request.Command;
        ref HelloCommand hello = ref command.As<HelloCommand>();
        Refusal refusal = CheckArguments(handle, command);
        if (refusal != Refusal.None)
            return refusal;
        refusal = Describe(handle, request, out Connection connection);
        if (refusal != Refusal.None)
            return refusal;
        refusal = CheckAdmission(connection, command);
        if (refusal != Refusal.None)
            return refusal;

        Bus bus = connection.Bus;
        if (PoolCharges.MakePool(connection, (long)hello.PoolSize) is not Pool pool)
            return Refusal.OutOfResources;
        connection.Inbox = handle.Inbox = new PoolInbox(connection, pool, handle.Link);

        var greeting = new ItemBuffer();
        greeting.Add(ItemType.BloomParameter, bus.Settings.Bloom);
        pool.Publish(greeting.Written, out MessageInfo slice);

        bus.AddClient(connection);
        bus.ReplacePolicy([], connection.PolicyEntries ?? []);
        if (connection.Kind == ConnectionKind.Activator)
            bus.Names.AddActivator(connection, command.Get(ItemType.Name).Text);

        (hello.Id, hello.BusFlags, hello.BusUuid) = (connection.Id, bus.Settings.Access, BusUuid.From(bus.Uuid));
        (hello.Offset, hello.ItemsSize) = (slice.Offset, slice.Size);
        return Refusal.None;
    }

    public static Refusal Update(Connection connection, Request request)
    {
        StructCopy command = request.Command;
        (MetadataKinds send, MetadataKinds receive) = (connection.SendMetadata, connection.ReceiveMetadata);
        if (command.Has(ItemType.SendMetadata))
        {
            if (connection.Kind is ConnectionKind.Activator or ConnectionKind.PolicyHolder)
                return Refusal.WrongConnectionKind;
            if (!MetadataWriter.TryReadMask(command.Get(ItemType.SendMetadata).As<MetadataKinds>(), out send))
                return Refusal.BadMetadataMask;
        }
        if (command.Has(ItemType.ReceiveMetadata))
        {
            if (connection.Kind == ConnectionKind.PolicyHolder)
                return Refusal.WrongConnectionKind;
            if (!MetadataWriter.TryReadMask(command.Get(ItemType.ReceiveMetadata).As<MetadataKinds>(), out receive))
                return Refusal.BadMetadataMask;
        }
        if (command.Has(ItemType.Name) || command.Has(ItemType.PolicyGrant))
        {
            if (connection.Kind != ConnectionKind.PolicyHolder)
                return Refusal.WrongConnectionKind;
            Refusal refusal = ReadPolicy(connection, command, request.Caller.CaptureView(), out List<PolicyEntry> entries);
            if (refusal != Refusal.None)
                return refusal;
            connection.Bus.ReplacePolicy(connection.PolicyEntries ?? [], entries);
            connection.PolicyEntries = entries;
        }
        if (receive != MetadataKinds.None)
            connection.Bus.Lanes.CloseAllOf(connection);
        (connection.SendMetadata, connection.ReceiveMetadata) = (send, receive);
        return Refusal.None;
    }

    private static Refusal CheckArguments(Handle handle, StructCopy command)
    {
        ref HelloCommand hello = ref command.As<HelloCommand>();
        var flags = (HelloFlags)command.Flags;
        ConnectionKind kind = Connection.KindOf(flags);
        if (hello.PoolSize == 0 || hello.PoolSize % (ulong)handle.Domain.Host.PageSize != 0)
            return Refusal.BadPoolSize;
        if (BitOperations.PopCount((ulong)(flags & SpecialKinds)) > 1)
            return Refusal.ConflictingKinds;
        if (command.Has(ItemType.Name) != kind is ConnectionKind.Activator or ConnectionKind.PolicyHolder)
            return Refusal.NameNeedsKind;
        if (command.Has(ItemType.Name) && command.Get(ItemType.Name).Text is var name
            && !NameSyntax.IsWellKnownName(name) && !(kind == ConnectionKind.PolicyHolder && PolicyTable.IsPattern(name)))
        {
            return Refusal.BadName;
        }
        if (kind == ConnectionKind.Monitor && handle.Endpoint!.IsCustom)
            return Refusal.MonitorOnCustomEndpoint;
        if ((kind != ConnectionKind.Ordinary || FakedFacts.AreIn(command)) && !handle.IsPrivileged)
            return Refusal.NotPrivileged;
        return MetadataWriter.TryReadMask(hello.SendMetadata, out _) && MetadataWriter.TryReadMask(hello.ReceiveMetadata, out _)
            ? Refusal.None
            : Refusal.BadMetadataMask;
    }

    private static Refusal Describe(Handle handle, Request request, out Connection connection)
    {
        (StructCopy command, ICaller caller) = (request.Command, request.Caller);
        connection = new Connection(handle.Endpoint!, caller.Identity, (HelloFlags)command.Flags)
        {
            IsPrivileged = handle.IsPrivileged,
            CountsCallsByCallee = handle.Link.Transport == PeerTransport.Native,
            View = caller.CaptureView(),
            Facts = new PeerFacts(),
            HasFakedIdentity = FakedFacts.AreIn(command),
            Description = command.Has(ItemType.Description) ? [.. command.Get(ItemType.Description).Text] : null,
            SendMetadata = command.As<HelloCommand>().SendMetadata & MetadataKinds.All,
            ReceiveMetadata = command.As<HelloCommand>().ReceiveMetadata & MetadataKinds.All,
        };
        if (connection.HasFakedIdentity)
            return FakedFacts.Read(command.Items, caller, connection.View, connection.Facts!);
        caller.Describe(PeerFacts.ProcessKinds, connection.Facts!);
        return Refusal.None;
    }

    private static Refusal CheckAdmission(Connection connection, StructCopy command)
    {
        if (!Access.MayConnect(connection.Bus, connection.Identity))
            return Refusal.ConnectDenied;
        if (PoolCharges.CheckRoom(connection, command.As<HelloCommand>().PoolSize) is var full and not Refusal.None)
            return full;
        if (!command.Has(ItemType.Name))
            return Refusal.None;

        if (connection.Kind == ConnectionKind.Activator
            && connection.Bus.Names.Find(command.Get(ItemType.Name).Text)?.Activator is not null)
        {
            return Refusal.ActivatorExists;
        }
        if (connection.Kind == ConnectionKind.Activator && !Access.MayOwn(connection, null, command.Get(ItemType.Name).Text))
            return Refusal.OwnDenied;
        Refusal refusal = ReadPolicy(connection, command, connection.View, out List<PolicyEntry> entries);
        connection.PolicyEntries = entries;
        return refusal;
    }

    private static Refusal ReadPolicy(Connection holder, StructCopy command, NamespaceView view, out List<PolicyEntry> entries)
    {
        Refusal refusal = PolicyTable.Parse(command.Items, view, mostNames: 1, out entries);
        return refusal == Refusal.None && !holder.Bus.Policy.CanReplace(holder.PolicyEntries ?? [], entries)
            ? Refusal.PolicyExists
            : refusal;
    }
}
