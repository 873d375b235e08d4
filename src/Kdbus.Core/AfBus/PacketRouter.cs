using System.Runtime.InteropServices;
using Kdbus.Core.Routing;
using Kdbus.Core.State;

namespace Kdbus.Core.AfBus;

/// <summary>
/// Decides who gets an AF_BUS packet. All its copies are queued in one step, after room has been found for each: so a
/// multicast reaches all of its recipients or none, and everyone sees the packets of a bus in one order.
/// </summary>
internal sealed class PacketRouter(PacketBus bus)
{
    private readonly List<Copy> _copies = [];
    private readonly Envelope _replaced = new();
    private readonly ItemBuffer _replacedItems = new();

    public SendResult Send(Envelope packet, PacketSocket sender, ISender source)
    {
        long maxLength = sender.Flow.SendBuffer - AfBusLimits.PacketOverhead;
        Refusal refusal = !sender.IsConnected ? Refusal.NotConnected
            : !sender.MaySend ? Refusal.SendingShutDown
            : packet.PayloadAreaLength > maxLength
                ? packet.Refuse(Refusal.LargerThanSendBuffer, packet.PayloadAreaLength, maxLength)
            : FindRecipients(DestinationOf(packet), sender);
        SendResult result = refusal == Refusal.None ? SendCopies(packet, sender, source) : refusal;
        _copies.Clear();
        _replaced.End();
        return result;
    }

    private static AfBusAddress DestinationOf(Envelope packet) => new(packet.Header.Destination.Value);

    private Refusal FindRecipients(AfBusAddress destination, PacketSocket sender)
    {
        if (destination != AfBusAddress.Master && sender is { Role: SocketRole.Client, IsJoined: false })
            return Refusal.NotJoined;

        PacketSocket? main = destination.IsMulticast ? null
            : destination == AfBusAddress.Master ? sender.Other
            : bus.HolderOf(destination) is { IsJoined: true } holder ? holder
            : sender.Role == SocketRole.Accepted ? sender
            : sender.Other;
        if (main is { MayReceive: false })
            return Refusal.ReceivingShutDown;
        if (main is not null)
            _copies.Add(new Copy(main, IsMain: true));

        foreach (PacketSocket member in main is null ? bus.InPrefix(destination.Prefix) : [])
        {
            if (member is { IsJoined: true, MayReceive: true, Eavesdrops: false })
                _copies.Add(new Copy(member));
        }
        foreach (PacketSocket eavesdropper in bus.Eavesdroppers)
        {
            if (eavesdropper != main && eavesdropper.MayReceive)
                _copies.Add(new Copy(eavesdropper));
        }
        return Refusal.None;
    }

    private SendResult SendCopies(Envelope packet, PacketSocket sender, ISender source)
    {
        if (sender.Flow.CheckSender() is var stalled and not Refusal.None)
        {
            if (!source.WaitsForRoom)
                return stalled;
            sender.Flow.WaitUntilItMaySend(source.WaitToken);
            return SendResult.WaitingForRoom;
        }

        bool isReadMoreThanOnce = _copies.Count > 1 || bus.DBusFilter is not null || bus.Table.Filter is not null;
        if (isReadMoreThanOnce && !packet.TryCapturePayload())
            return Refusal.BadAddress;
        if (bus.DBusFilter is DBusPacketFilter filter && KeepMatching(filter, packet, sender) is var unfit and not Refusal.None)
            return unfit;

        // Collect metadata before the hook runs. If the send had to be repeated with an attestation, the hook would see it twice.
        SendResult result = CollectMetadata(packet, sender, source);
        if (result.Refusal == Refusal.None && bus.Table.Filter is AfBusFilter hook)
            result = result.Then(KeepAccepted(hook, packet, sender));
        if (result.Refusal == Refusal.None)
            result = result.Then(FindRoom(packet, source));
        return result.Refusal != Refusal.None || result.IsWaiting ? result : result.Then(Deliver(packet, sender));
    }

    private Refusal KeepMatching(DBusPacketFilter filter, Envelope packet, PacketSocket sender)
    {
        PacketSocket? main = _copies is [{ IsMain: true } first, ..] ? first.Recipient : null;
        int kept = main is null ? 0 : 1;
        Refusal refusal = filter.Read(packet, sender, main, hasOtherCopies: _copies.Count > kept);
        for (int i = kept; i < _copies.Count; i++)
        {
            if (filter.Accepts(_copies[i].Recipient))
                _copies[kept++] = _copies[i];
        }
        CollectionsMarshal.SetCount(_copies, kept);
        bus.Bus.Receivers.Clear();
        return refusal;
    }

    private Refusal KeepAccepted(AfBusFilter hook, Envelope packet, PacketSocket sender)
    {
        int kept = 0;
        for (int i = 0; i < _copies.Count; i++)
        {
            Copy copy = _copies[i];
            AfBusVerdict verdict = hook(ToDelivery(packet, sender, copy));
            if (!verdict.Drops)
                _copies[kept++] = copy with { Replacement = verdict.Replacement };
            else if (copy.IsMain)
                return Refusal.DroppedByFilter;
        }
        CollectionsMarshal.SetCount(_copies, kept);
        return Refusal.None;
    }

    private AfBusDelivery ToDelivery(Envelope packet, PacketSocket sender, in Copy copy) => new()
    {
        BusPath = bus.Path!,
        Payload = packet.CapturedPayload.Span,
        Source = sender.Primary,
        Destination = DestinationOf(packet),
        Recipient = copy.Recipient.Primary,
        Traits = (sender.IsJoined ? AfBusDeliveryTraits.FromJoinedClient : 0)
            | (sender.Role == SocketRole.Accepted ? AfBusDeliveryTraits.FromMaster : 0)
            | (copy.Recipient.Role == SocketRole.Accepted ? AfBusDeliveryTraits.ToMaster : 0)
            | (DestinationOf(packet).IsMulticast ? AfBusDeliveryTraits.Multicast : 0)
            | (copy.Recipient.Eavesdrops ? AfBusDeliveryTraits.ToEavesdropper : 0)
            | (copy.IsMain ? AfBusDeliveryTraits.ToMainRecipient : 0),
    };

    private SendResult CollectMetadata(Envelope packet, PacketSocket sender, ISender source)
    {
        MetadataKinds wanted = packet.ForcedMetadata = sender.PassesCredentials ? PacketSocket.CredentialKinds : 0;
        foreach (Copy copy in _copies)
            wanted |= copy.Recipient.Connection.Metadata.ReceiveMask;
        return SenderMetadata.Collect(packet, wanted, source);
    }

    private SendResult FindRoom(Envelope packet, ISender source)
    {
        foreach (Copy copy in _copies)
        {
            PacketInbox inbox = copy.Recipient.Inbox;
            Envelope own = AsSeenBy(copy, packet);
            if (inbox.HasRoomFor(own))
                continue;
            if (source.WaitsForRoom && inbox.TryWaitForRoom(own, source.WaitToken, ulong.MaxValue))
                return SendResult.WaitingForRoom;

            // Check again: the recipient may have made room just now.
            if (!inbox.HasRoomFor(own))
                return Refusal.RecipientFull;
        }
        return Refusal.None;
    }

    private Refusal Deliver(Envelope packet, PacketSocket sender)
    {
        // Only a payload that is read straight from the sender's memory can fail here. Such a packet has just one copy, so no
        // multicast is delivered in part.
        Refusal refusal = Refusal.None;
        SendCharge charge = sender.Flow.Charge(packet.PayloadAreaLength);
        foreach (Copy copy in _copies)
            refusal = copy.Recipient.Flow.Deliver(AsSeenBy(copy, packet), charge);
        PacketFlow.Release(charge);
        bus.DBusFilter?.OnDelivered();
        return refusal;
    }

    private Envelope AsSeenBy(in Copy copy, Envelope packet)
    {
        if (copy.Replacement is not byte[] payload)
            return packet;

        _replacedItems.Clear();
        if (payload.Length > 0)
            _replacedItems.Add(ItemType.PayloadVec, new PayloadVec((ulong)payload.Length, 1));
        if (ItemReader.TryFind(packet.Items, ItemType.Descriptors, out Item descriptors))
            _replacedItems.AddBytes(ItemType.Descriptors, descriptors.Payload);
        _replaced.End();
        _replaced.Begin(packet.Header, _replacedItems.Bytes[.._replacedItems.UnpaddedLength], packet.Sender, packet.Account);
        _replaced.SetPayload(payload);
        _replaced.Metadata.CopyFrom(packet.Metadata);
        (_replaced.Files, _replaced.ForcedMetadata) = (packet.Files?.Share(), packet.ForcedMetadata);
        return _replaced;
    }

    private readonly record struct Copy(PacketSocket Recipient, bool IsMain = false, byte[]? Replacement = null);
}
