using Kdbus.Core.AfBus;
using Kdbus.Core.Metadata;
using Kdbus.Core.Routing;

namespace Kdbus.Core.Commands;

/// <summary>Runs the verbs of the AF_BUS command, each only on the kind of socket that it is for.</summary>
internal static class AfBusCommands
{
    public static Refusal Run(Handle handle, Request request)
    {
        AfBusCommand command = request.Command.As<AfBusCommand>();
        request.Sent = handle.Socket is PacketSocket socket
            ? RunOn(socket, command, request)
            : SetUp(handle, command, request);
        return request.Sent.Refusal;
    }

    /// <summary>Checks that a message is a valid packet: at most one run of bytes, descriptors, and a destination.</summary>
    public static Refusal CheckPacket(StructCopy message)
    {
        int runs = 0;
        foreach (Item item in new ItemReader(message.Items))
        {
            if (item.Type != ItemType.Descriptors
                && (item.Type != ItemType.PayloadVec || item.As<PayloadVec>().Location == 0 || ++runs > 1))
            {
                return Refusal.UnexpectedItem;
            }
        }
        ref MessageHeader header = ref message.As<MessageHeader>();
        return header is not { Flags: MessageFlags.None, Priority: 0, DeadlineOrReplyCookie: 0 } ? Refusal.UnknownFlag
            : header.PayloadType == PayloadType.Notification ? Refusal.NoPayloadType
            : Refusal.None;
    }

    private static Refusal SetUp(Handle handle, in AfBusCommand command, Request request) => command.Verb switch
    {
        AfBusVerb.Open => AfBusSetUpCommands.Open(handle, request, ProtocolIn(command)),
        AfBusVerb.Bind when handle.Endpoint is null => AfBusSetUpCommands.Bind(handle, request, ProtocolIn(command)),
        AfBusVerb.Claim when handle.Endpoint is null => AfBusSetUpCommands.Claim(handle, request, command),
        _ => Refusal.WrongHandleState,
    };

    private static AfBusProtocol ProtocolIn(in AfBusCommand command) => (AfBusProtocol)int.CreateSaturating(command.Argument);

    private static SendResult RunOn(PacketSocket socket, in AfBusCommand command, Request request)
    {
        ulong argument = command.Argument;
        return (command.Verb, socket.Role) switch
        {
            (AfBusVerb.Listen, SocketRole.Listener) => AfBusSetUpCommands.Listen(socket, request, hasHook: argument != 0),
            (AfBusVerb.AwaitClient, SocketRole.Listener) => AfBusSetUpCommands.AwaitClient(socket, request),
            (AfBusVerb.Verdict, SocketRole.Listener) => AfBusSetUpCommands.GiveVerdict(
                socket, new ConnectionId(argument), (Errno)ushort.CreateSaturating(command.SecondArgument)),
            (AfBusVerb.SetSendBuffer or AfBusVerb.SetQueueLimit, SocketRole.Listener) => SetLimit(socket, command),
            (AfBusVerb.Connect, SocketRole.Client) => AfBusSetUpCommands.Connect(socket, request),
            (AfBusVerb.SetPassCredentials, _) => AfBusSetUpCommands.SetPassCredentials(socket, argument != 0),
            (AfBusVerb.Status, _) => PublishStatus(socket, request),
            (AfBusVerb.Join or AfBusVerb.SetEavesdropping or AfBusVerb.ShutDown or AfBusVerb.DescribePeer, _)
                when !socket.IsConnected => Refusal.NotConnected,
            (AfBusVerb.ShutDown, _) => ShutDown(socket, (AfBusDirections)argument),
            (AfBusVerb.DescribePeer, _) => PublishPeer(socket, request),
            ( >= AfBusVerb.Join and <= AfBusVerb.ClearMatches, SocketRole.Accepted) =>
                RunMasterVerb(socket.Other!, command, request),
            ( >= AfBusVerb.AddMatch and <= AfBusVerb.ClearMatches, SocketRole.Client) => Refusal.NotMaster,
            _ => Refusal.WrongKindOfSocket,
        };
    }

    private static Refusal SetLimit(PacketSocket listener, in AfBusCommand command)
    {
        long limit = int.CreateSaturating(command.Argument);
        if (command.Verb == AfBusVerb.SetSendBuffer)
            listener.Bus.SendBuffer = limit;
        else
            listener.Bus.QueueLimit = limit;
        listener.RetryWaits();
        return Refusal.None;
    }

    private static Refusal ShutDown(PacketSocket socket, AfBusDirections directions)
    {
        if (directions is AfBusDirections.None or > AfBusDirections.Both)
            return Refusal.UnknownFlag;
        socket.ShutDown(directions);
        return Refusal.None;
    }

    /// <summary>
    /// Runs a verb by which the master changes a client. All waiting sends are then retried, since their recipients may have
    /// changed.
    /// </summary>
    private static Refusal RunMasterVerb(PacketSocket client, in AfBusCommand command, Request request)
    {
        if (client.IsClosed)
            return Refusal.ClientGone;
        Refusal refusal = command.Verb switch
        {
            AfBusVerb.AddAddress => client.Bus.AddAddress(client, new AfBusAddress(command.Argument)),
            AfBusVerb.RemoveAddress => client.Bus.RemoveAddress(client, new AfBusAddress(command.Argument)),
            AfBusVerb.Join or AfBusVerb.SetEavesdropping => ChangeMembership(client, command),
            _ => ChangeRules(client, command.Verb, request.Command),
        };
        foreach (PacketSocket socket in client.Bus.Sockets)
            client.Bus.Bus.Waits.WakeAll(socket.Connection);
        return refusal;
    }

    private static Refusal ChangeMembership(PacketSocket client, in AfBusCommand command)
    {
        bool joins = command.Verb == AfBusVerb.Join;
        if (!client.MaySend || !client.MayReceive)
            return Refusal.ClientGone;
        if (client.IsJoined == joins)
            return joins ? Refusal.AlreadyJoined : Refusal.ClientNotJoined;
        client.IsJoined = true;
        client.Bus.SetEavesdropping(client, !joins && command.Argument != 0);
        return Refusal.None;
    }

    private static Refusal ChangeRules(PacketSocket client, AfBusVerb verb, StructCopy command) =>
        client.Bus.DBusFilter is not DBusPacketFilter filter ? Refusal.NotADBusBus
        : verb == AfBusVerb.ClearMatches ? filter.Forget(client)
        : !command.Has(ItemType.Name) ? Refusal.MissingItem
        : verb == AfBusVerb.AddMatch ? filter.AddRule(client, command.Get(ItemType.Name).Text)
        : filter.RemoveRule(client, command.Get(ItemType.Name).Text);

    private static Refusal PublishStatus(PacketSocket socket, Request request)
    {
        var record = new ItemBuffer();
        record.AddStruct(socket.Flow.GetStatus());
        return Publish(socket, record, request);
    }

    private static Refusal PublishPeer(PacketSocket socket, Request request)
    {
        var items = new ItemBuffer();
        MetadataSnapshot peer = socket.Other!.Connection.Metadata.AtHello!;
        MetadataWriter.Write(peer, PacketSocket.CredentialKinds, socket.Connection.Metadata.View, items);
        return Publish(socket, items, request);
    }

    private static Refusal Publish(PacketSocket socket, ItemBuffer result, Request request)
    {
        Refusal refusal = socket.Inbox.Publish(result, out MessageInfo slice);
        request.Received = slice;
        return refusal;
    }
}
