using System.Runtime.CompilerServices;
using Kdbus.Core.AfBus;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.Routing;
using Kdbus.Core.State;

namespace Kdbus.Core.Commands;

/// <summary>The verbs that make AF_BUS sockets: bind, listen, connect with the master's verdict, and accept.</summary>
internal static class AfBusSetUpCommands
{
    public static Refusal Bind(Handle handle, Request request, AfBusProtocol protocol)
    {
        if (!Enum.IsDefined(protocol))
            return Refusal.UnknownProtocol;
        if (handle.Context.PacketBuses.Create(request.Caller.Identity, protocol) is not PacketBus bus)
            return Refusal.TooManyBuses;

        Refusal refusal = MakeSocketFor(handle, request, bus, SocketRole.Listener);
        if (refusal != Refusal.None)
        {
            handle.Context.PacketBuses.Remove(bus);
            return refusal;
        }
        bus.Listener = handle.Socket!;
        PeerMetadata.SetReceiveMask(bus.Listener.Connection, PacketSocket.CredentialKinds);
        (ulong first, ulong second) = Unsafe.BitCast<Guid, Secret>(bus.Secret);
        request.Received = new MessageInfo(first, second);
        return Refusal.None;
    }

    public static Refusal Listen(PacketSocket listener, Request request, bool hasHook)
    {
        if (listener.Bus.Path is not null)
            return Refusal.WrongKindOfSocket;
        Refusal refusal = request.Caller.Import(0, out FileToken socket);
        if (refusal != Refusal.None)
            return refusal;

        // Record the master's credentials again, since it may have dropped its privileges between bind and listen.
        listener.Connection.Metadata.AtHello!.CopyFrom(CaptureMetadata(request.Caller));
        listener.Bus.HasConnectHook = hasHook;
        listener.Bus.Path = ((IListeningLink)listener.Inbox.Link).StartListening(socket, listener.Bus.Bus.DefaultEndpoint);
        return listener.Bus.Path is null ? Refusal.WrongKindOfSocket : Refusal.None;
    }

    public static Refusal Open(Handle handle, Request request, AfBusProtocol protocol) =>
        handle.Endpoint?.Bus is not { Settings.CarriesPackets: true } carrier ? Refusal.WrongHandleState
        : handle.Context.PacketBuses.Find(carrier) is not PacketBus bus || bus.Protocol != protocol ? Refusal.NoListener
        : MakeSocketFor(handle, request, bus, SocketRole.Client);

    /// <summary>
    /// Connects a client to the master. The verb is repeated after each wait, and resumes at the step where it stopped.
    /// </summary>
    public static SendResult Connect(PacketSocket client, Request request)
    {
        PacketBus bus = client.Bus;
        if (client.IsConnected)
            return Refusal.AlreadyConnected;
        if (bus.Listener is not PacketSocket listener)
            return Refusal.NoListener;
        if (bus.HasConnectHook && client.Verdict.Answer is null)
            return AskMaster(client, listener, request);
        if (client.Verdict.Answer is Errno errno and not Errno.None)
        {
            request.Received = new MessageInfo((ulong)errno, 0);
            return Refusal.RefusedByMaster;
        }
        if (bus.Unaccepted.Count > bus.QueueLimit)
            return request.Caller.WaitsForRoom ? Wait(client, listener, request) : Refusal.BacklogFull;

        // Charge both ends to the client until it is accepted. Otherwise clients could use up the quota of a slow master.
        Connection master = listener.Connection;
        Connection waiting = NewConnection(bus, master.Identity, master.Metadata.View, master.Metadata.AtHello!);
        waiting.Account = client.Connection.Account;
        Refusal refusal = MakeSocket(bus, SocketRole.Accepted, waiting, UnacceptedLink.Instance, out PacketSocket? accepted);
        if (accepted is null)
            return refusal;

        // Nobody knows yet whether the master will ask for credentials.
        PeerMetadata.SetReceiveMask(accepted.Connection, PacketSocket.CredentialKinds);
        (accepted.Other, client.Other) = (client, accepted);
        (accepted.Flow.QueueLimit, client.Flow.QueueLimit) = (AfBusLimits.MasterQueueLimit, bus.QueueLimit);
        accepted.Flow.SendBuffer = client.Flow.SendBuffer = bus.SendBuffer;
        bus.AssignPrimary(client);
        bus.Unaccepted.Enqueue(accepted);
        listener.RetryWaits();
        request.Received = new MessageInfo(client.Primary.Value, 0);
        return Refusal.None;
    }

    /// <summary>
    /// Records the master's verdict on a client and wakes its connect. Does nothing if the client has left by now.
    /// </summary>
    public static Refusal GiveVerdict(PacketSocket listener, ConnectionId asker, Errno verdict)
    {
        if (listener.Bus.Bus.Find(asker) is Connection found && PacketSocket.Of(found) is { Verdict: (true, null) } client)
        {
            client.Verdict = (true, verdict);
            client.RetryWaits();
        }
        return Refusal.None;
    }

    public static SendResult AwaitClient(PacketSocket listener, Request request) =>
        listener.Bus.Path is null ? Refusal.WrongKindOfSocket
        : listener.Bus.Unaccepted.Count > 0 ? Refusal.None
        : request.Caller.WaitsForRoom ? Wait(listener, listener, request)
        : Refusal.NoClientWaiting;

    public static Refusal Claim(Handle handle, Request request, in AfBusCommand command)
    {
        Guid secret = Unsafe.BitCast<Secret, Guid>(new Secret(command.Argument, command.SecondArgument));
        if (handle.Context.PacketBuses.Find(secret) is not { Listener: PacketSocket listener } bus)
            return Refusal.NoListener;
        if (!bus.Unaccepted.TryPeek(out PacketSocket? accepted))
            return Refusal.NoClientWaiting;
        if (PoolFactory.MoveCharge(accepted.Inbox, listener.Connection) is var full and not Refusal.None)
            return full;

        bus.Unaccepted.Dequeue();
        SetPassCredentials(accepted, listener.PassesCredentials);
        handle.Attach(accepted);
        accepted.HandTo(handle.Link);
        listener.RetryWaits();
        request.Received = new MessageInfo(accepted.Other!.Primary.Value, 0);
        return Refusal.None;
    }

    /// <summary>
    /// Sets whether packets carry credentials. A listener only passes the setting on to the sockets that it accepts.
    /// </summary>
    public static Refusal SetPassCredentials(PacketSocket socket, bool passes)
    {
        socket.PassesCredentials = passes;
        if (socket.Role != SocketRole.Listener)
            PeerMetadata.SetReceiveMask(socket.Connection, passes ? PacketSocket.CredentialKinds : MetadataKinds.None);
        return Refusal.None;
    }

    /// <summary>
    /// Asks the master's connect hook about a client, and waits for the verdict. The request is an empty message to the listener
    /// that carries the client's metadata.
    /// </summary>
    private static SendResult AskMaster(PacketSocket client, PacketSocket listener, Request request)
    {
        if (!client.Verdict.IsAsked)
        {
            Connection asker = client.Connection;
            var header = new MessageHeader { Source = asker.Id, Cookie = asker.Id.Value, PayloadType = PayloadType.Raw };
            request.Envelope.Begin(header, default, asker, asker.Account);
            request.Envelope.Metadata.CopyFrom(asker.Metadata.AtHello!);
            if (listener.Flow.Deliver(request.Envelope, charge: null) != Refusal.None)
                return Refusal.BacklogFull;
            client.Verdict = (true, null);
        }
        return Wait(client, client, request);
    }

    private static SendResult Wait(PacketSocket waiter, PacketSocket changing, Request request)
    {
        waiter.Bus.Bus.Waits.Add(waiter.Connection, changing.Connection, request.Caller.WaitToken);
        return SendResult.WaitingForRoom;
    }

    private static MetadataSnapshot CaptureMetadata(ICaller caller)
    {
        var snapshot = new MetadataSnapshot { Offered = MetadataKinds.All };
        caller.Describe(PacketSocket.CredentialKinds, snapshot);
        return snapshot;
    }

    private static Refusal MakeSocketFor(Handle handle, Request request, PacketBus bus, SocketRole role)
    {
        ICaller caller = request.Caller;
        Connection connection = NewConnection(bus, caller.Identity, caller.CaptureView(), CaptureMetadata(caller));
        Refusal refusal = MakeSocket(bus, role, connection, handle.Link, out PacketSocket? made);
        if (made is not null)
            handle.Attach(made);
        return refusal;
    }

    private static Connection NewConnection(PacketBus bus, Identity identity, NamespaceView view, MetadataSnapshot snapshot) =>
        new(bus.Bus.DefaultEndpoint, identity, HelloFlags.AcceptDescriptors)
        {
            IsPrivileged = false,
            Semantics = ConnectionSemantics.Internal,
            Metadata = new PeerMetadata { View = view, AtHello = snapshot, SendMask = MetadataKinds.All },
            UniqueName = [],
        };

    private static Refusal MakeSocket(
        PacketBus bus, SocketRole role, Connection connection, IClientLink link, out PacketSocket? made)
    {
        made = null;
        Refusal refusal = PoolFactory.CheckRoom(connection, AfBusLimits.PoolSize);
        if (refusal != Refusal.None)
            return refusal;
        if (bus.Bus.Domain.Pools.Create(connection, AfBusLimits.PoolSize) is not Pool pool)
            return Refusal.OutOfResources;

        connection.Semantics = link.Semantics;
        made = new PacketSocket(bus, role, connection, pool, link);
        connection.Inbox = made.Inbox;
        bus.Bus.AddClient(connection);
        return Refusal.None;
    }

    private readonly record struct Secret(ulong First, ulong Second);
}
