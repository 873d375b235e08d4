using System.Numerics;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Pools;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Commands;

/// <summary>HELLO, which makes a connection, and UPDATE, which changes what HELLO set.</summary>
internal static class HelloCommands
{
    private const HelloFlags SpecialKinds = HelloFlags.Activator | HelloFlags.PolicyHolder | HelloFlags.Monitor;

    /// <summary>Runs HELLO. Everything is checked before anything is announced, so a HELLO that fails leaves no trace.</summary>
    public static Refusal Hello(Handle handle, Request request)
    {
        StructCopy command = request.Command;
        ref HelloCommand hello = ref command.As<HelloCommand>();
        Refusal refusal = CheckArguments(handle, command);
        if (refusal != Refusal.None)
            return refusal;
        refusal = CreateConnection(handle, request, out Connection connection);
        if (refusal != Refusal.None)
            return refusal;
        Bus bus = handle.Endpoint!.Bus;
        uint depth = handle.Link.SignalQueueDepth;
        if (depth > SignalLimits.MaxQueueDepth)
            return Refusal.SignalQueueTooDeep;
        var signals = SignalQueue.For(depth, (long)hello.PoolSize, bus.Settings.Bloom, handle.Domain.Host.PageSize);
        refusal = CheckAdmission(bus, connection, command, signals, out List<PolicyEntry> policy);
        if (refusal != Refusal.None)
            return refusal;

        if (handle.Domain.Pools.Create(connection, (long)hello.PoolSize, signals) is not Pool pool)
            return Refusal.OutOfResources;
        var inbox = new PoolInbox(connection, pool, handle.Link, bus.PoolServices);
        connection.Inbox = inbox;
        handle.Attach(bus, inbox);

        var greeting = new ItemBuffer();
        greeting.Add(ItemType.BloomParameter, bus.Settings.Bloom);
        pool.Publish(greeting.Written, out MessageInfo slice);

        bus.AddClient(connection);
        bus.Access.Upload(connection, policy);
        if (connection.Kind == ConnectionKind.Activator)
            bus.Names.AddActivator(connection, command.Get(ItemType.Name).Text);

        (hello.Id, hello.BusFlags, hello.BusUuid) = (connection.Id, bus.Settings.Access, BusUuid.From(bus.Uuid));
        (hello.Offset, hello.ItemsSize, hello.PoolSize) = (slice.Offset, slice.Size, (ulong)pool.Size);
        return Refusal.None;
    }

    public static Refusal Update(Bus bus, Connection connection, Request request)
    {
        StructCopy command = request.Command;
        (MetadataKinds send, MetadataKinds receive) = (connection.Metadata.SendMask, connection.Metadata.ReceiveMask);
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
            Refusal refusal = ReadPolicy(bus, connection, command, request.Caller.CaptureView(), out List<PolicyEntry> entries);
            if (refusal != Refusal.None)
                return refusal;
            bus.Access.Upload(connection, entries);
        }
        connection.Metadata.SendMask = send;
        PeerMetadata.SetReceiveMask(connection, receive);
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
        if ((kind != ConnectionKind.Ordinary || FakedMetadata.AreIn(command)) && !handle.IsPrivileged)
            return Refusal.NotPrivileged;
        return MetadataWriter.TryReadMask(hello.SendMetadata, out _) && MetadataWriter.TryReadMask(hello.ReceiveMetadata, out _)
            ? Refusal.None
            : Refusal.BadMetadataMask;
    }

    private static Refusal CreateConnection(Handle handle, Request request, out Connection connection)
    {
        (StructCopy command, ICaller caller) = (request.Command, request.Caller);
        var metadata = new PeerMetadata
        {
            View = caller.CaptureView(),
            AtHello = new MetadataSnapshot(),
            IsFaked = FakedMetadata.AreIn(command),
            Description = command.Has(ItemType.Description) ? [.. command.Get(ItemType.Description).Text] : null,
            SendMask = command.As<HelloCommand>().SendMetadata & MetadataKinds.All,
        };
        connection = new Connection(handle.Endpoint!, caller.Identity, (HelloFlags)command.Flags)
        {
            IsPrivileged = handle.IsPrivileged,
            Semantics = handle.Link.Semantics,
            Metadata = metadata,
        };
        PeerMetadata.SetReceiveMask(connection, command.As<HelloCommand>().ReceiveMetadata & MetadataKinds.All);
        if (metadata.IsFaked)
            return FakedMetadata.Read(command.Items, caller, metadata.View, metadata.AtHello!);
        caller.Describe(MetadataSnapshot.ProcessKinds, metadata.AtHello!);
        return Refusal.None;
    }

    private static Refusal CheckAdmission(
        Bus bus, Connection connection, StructCopy command, SignalQueue signals, out List<PolicyEntry> policy)
    {
        policy = [];
        if (!bus.Access.MayConnect(connection.Identity))
            return Refusal.ConnectDenied;
        if (PoolFactory.CheckRoom(connection, command.As<HelloCommand>().PoolSize, signals) is var full and not Refusal.None)
            return full;
        if (!command.Has(ItemType.Name))
            return Refusal.None;

        ReadOnlySpan<byte> name = command.Get(ItemType.Name).Text;
        if (connection.Kind == ConnectionKind.Activator && bus.Names.Find(name)?.Activator is not null)
            return Refusal.ActivatorExists;
        if (connection.Kind == ConnectionKind.Activator && !bus.Access.MayOwn(connection, null, name))
            return Refusal.OwnDenied;
        return ReadPolicy(bus, connection, command, connection.Metadata.View, out policy);
    }

    private static Refusal ReadPolicy(
        Bus bus, Connection holder, StructCopy command, NamespaceView view, out List<PolicyEntry> entries)
    {
        Refusal refusal = PolicyTable.Parse(command.Items, view, maxNames: 1, out entries);
        return refusal == Refusal.None && !bus.Access.CanUpload(holder, entries) ? Refusal.PolicyExists : refusal;
    }
}
