using System.Runtime.InteropServices;
using Kdbus.Core.AfBus;
using Kdbus.Core.Resources;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>SEND: checks a message and imports its descriptors, then passes it to the router.</summary>
internal static class SendCommands
{
    public static Refusal Send(Handle handle, Request request)
    {
        (Connection sender, PacketSocket? socket) = (handle.Connection!, handle.Socket);
        (StructCopy command, StructCopy message, ICaller caller) = (request.Command, request.Message, request.Caller);
        ulong address = command.As<SendCommand>().MessageAddress;
        if (command.IsNegotiating && address == 0)
            return Refusal.None;
        Refusal refusal = ReadMessage(message, caller, address, command.IsNegotiating);
        if (refusal != Refusal.None || command.IsNegotiating)
            return refusal;
        if (command.Has(ItemType.CancelDescriptor)
            && (refusal = caller.SetCancelDescriptor(command.Get(ItemType.CancelDescriptor).As<int>())) != Refusal.None)
        {
            return refusal;
        }

        ref MessageHeader header = ref message.As<MessageHeader>();
        bool waitsForReply = (SendFlags)command.Flags == SendFlags.SyncReply;
        refusal = socket is null ? CheckHeader(header, sender, waitsForReply)
            : waitsForReply ? Refusal.SyncWithoutCall
            : AfBusCommands.CheckPacket(message);
        if (refusal != Refusal.None
            || (refusal = CheckItems(message, sender, caller, out int payloadAreaLength)) != Refusal.None
            || (socket is null && (refusal = CheckDestination(message)) != Refusal.None))
        {
            return refusal;
        }

        header.Source = socket is null ? sender.Id : new ConnectionId(socket.Primary.Value);
        Envelope envelope = request.Envelope;
        envelope.Begin(header, message.ItemMemory, sender, sender.Account);
        envelope.SetPayload(caller, payloadAreaLength);
        if (message.Has(ItemType.PayloadMemfd) || message.Has(ItemType.Descriptors))
            refusal = ImportFiles(envelope, sender, caller, isPacket: socket is not null);
        request.Sent = refusal != Refusal.None ? refusal
            : socket is null ? Route(envelope, handle.Bus!, caller, waitsForReply)
            : socket.Bus.Router.Send(envelope, socket, caller);
        if (request.Sent.Refusal != Refusal.None)
            request.Excess = Excesses.OfMessage(envelope, request.Sent.Refusal, handle.Bus!);
        envelope.End();

        if (request.Sent is { Refusal: Refusal.None, IsWaiting: false })
            command.As<SendCommand>().Reply = handle.Inbox!.Pool.EmptyResult;
        return request.Sent.Refusal;
    }

    private static SendResult Route(Envelope message, Bus bus, ICaller caller, bool waitsForReply)
    {
        if (waitsForReply && caller.TryResumeCall(message.Header.Cookie))
            return SendResult.WaitingForReply;
        if (waitsForReply && message.Header.DeadlineOrReplyCookie <= bus.Domain.Host.MonotonicNow)
            return Refusal.TimedOut;
        return bus.Router.Send(message, caller, waitsForReply);
    }

    private static Refusal ReadMessage(StructCopy message, ICaller caller, ulong address, bool commandNegotiates)
    {
        Refusal refusal = message.Read(caller, address, CommandSyntax.Message);
        if (refusal != Refusal.None || (refusal = message.Check()) != Refusal.None)
            return refusal;
        if (!message.IsNegotiating && !message.Has(ItemType.Negotiate))
            return Refusal.None;
        return !message.TryWriteBack(caller) ? Refusal.BadAddress
            : commandNegotiates ? Refusal.None
            : message.IsNegotiating ? Refusal.UnknownFlag
            : Refusal.UnexpectedItem;
    }

    private static Refusal CheckHeader(in MessageHeader header, Connection sender, bool waitsForReply)
    {
        if (header.Source != ConnectionId.None && header.Source != sender.Id)
            return Refusal.ForgedSender;
        if (header.PayloadType == PayloadType.Notification)
            return Refusal.NoPayloadType;
        if (header.IsBroadcast && !header.IsSignal)
            return Refusal.BroadcastNotSignal;
        if (header.IsBroadcast && header.DeadlineOrReplyCookie != 0)
            return Refusal.BroadcastWithTimeout;
        if (header.IsCall)
        {
            return header.DeadlineOrReplyCookie == 0 ? Refusal.CallWithoutDeadline
                : header.IsSignal ? Refusal.SignalExpectsReply
                : Refusal.None;
        }
        return waitsForReply ? Refusal.SyncWithoutCall : header.IsSignal && header.IsReply ? Refusal.SignalAsReply : Refusal.None;
    }

    private static Refusal CheckItems(StructCopy message, Connection sender, ICaller caller, out int payloadAreaLength)
    {
        ref MessageHeader header = ref message.As<MessageHeader>();
        (ulong vecBytes, int memfds) = (0, 0);
        payloadAreaLength = 0;
        foreach (Item item in new ItemReader(message.Items))
        {
            switch (item.Type)
            {
                case ItemType.PayloadVec:
                    PayloadVec vec = item.As<PayloadVec>();
                    if (vec.Size > AbiLimits.VecBytes || vecBytes + vec.Size > caller.PayloadLimit)
                        return Refusal.PayloadTooLarge;
                    if (vec.Location != 0 && !caller.IsAddressable(vec.Location, vec.Size))
                        return Refusal.BadAddress;
                    vecBytes += vec.Size;
                    payloadAreaLength += PayloadArea.LengthOf(vec);
                    break;
                case ItemType.PayloadMemfd:
                    PayloadMemfd memfd = item.As<PayloadMemfd>();
                    if (memfd.Start > ulong.MaxValue - memfd.Size)
                        return Refusal.MemfdRangeOverflows;
                    if (++memfds > AbiLimits.MemfdsPerMessage)
                        return Refusal.TooManyMemfds;
                    payloadAreaLength += PayloadArea.LengthOf(memfd);
                    break;
                case ItemType.Descriptors when item.Payload.Length > AbiLimits.DescriptorsPerMessage * sizeof(int):
                    return Refusal.TooManyDescriptors;
                case ItemType.BloomFilter when item.Payload.Length % 8 != 0:
                    return Refusal.BloomFilterMisaligned;
                case ItemType.BloomFilter when (ulong)item.Payload.Length != sizeof(ulong) + sender.Bus.Settings.Bloom.Size:
                    return Refusal.WrongBloomSize;
                case ItemType.DestinationName when !NameSyntax.IsWellKnownName(item.Text):
                    return Refusal.BadName;
                case ItemType.DestinationName when header.IsBroadcast:
                    return Refusal.BroadcastWithName;
            }
        }

        return Refusal.None;
    }

    private static Refusal CheckDestination(StructCopy message)
    {
        ref MessageHeader header = ref message.As<MessageHeader>();
        bool hasDescriptors = message.Has(ItemType.Descriptors) && !message.Get(ItemType.Descriptors).Payload.IsEmpty;
        return header.IsSignal != message.Has(ItemType.BloomFilter) ? Refusal.BloomFilterMismatch
            : header.Destination == ConnectionId.None && !message.Has(ItemType.DestinationName) ? Refusal.NoDestination
            : header.IsBroadcast && hasDescriptors ? Refusal.BroadcastWithDescriptors
            : Refusal.None;
    }

    private static Refusal ImportFiles(Envelope message, Connection sender, ICaller caller, bool isPacket)
    {
        DomainResources resources = sender.Bus.Resources;
        FileSet files = message.Files = FileSet.Create(resources, sender.Account);
        foreach (Item item in new ItemReader(message.Items))
        {
            Refusal refusal = item.Type switch
            {
                ItemType.PayloadMemfd => ImportMemfd(item.As<PayloadMemfd>(), files, caller, resources.Host),
                ItemType.Descriptors =>
                    ImportDescriptors(MemoryMarshal.Cast<byte, int>(item.Payload), files, caller, resources.Host, isPacket),
                _ => Refusal.None,
            };
            if (refusal != Refusal.None)
                return refusal;
        }
        return files.IsOverLimit ? Refusal.HeldDescriptorsExceeded : Refusal.None;
    }

    private static Refusal ImportMemfd(PayloadMemfd memfd, FileSet files, ICaller caller, IHost host)
    {
        Refusal refusal = caller.Import(memfd.Descriptor, out FileToken file);
        if (refusal != Refusal.None)
            return refusal;
        if (host.InspectMemfd(file) is not (bool isSealed, ulong size))
        {
            files.AddDescriptor(file);
            return Refusal.NotAMemfd;
        }
        files.AddMemfd(file, size);
        return !isSealed ? Refusal.MemfdNotSealed
            : memfd.Start + memfd.Size > size ? Refusal.MemfdRangeOutside
            : Refusal.None;
    }

    private static Refusal ImportDescriptors(ReadOnlySpan<int> numbers, FileSet files, ICaller caller, IHost host, bool isPacket)
    {
        foreach (int number in numbers)
        {
            Refusal refusal = caller.Import(number, out FileToken file);
            if (refusal != Refusal.None)
                return refusal;
            files.AddDescriptor(file);

            // Refuse Unix sockets: a queued one could keep open the very handle in whose queue it waits, so that neither ever
            // closes. AF_BUS sockets are closed when their process ends, so for packets only handles of this domain are refused.
            if (host.IsUnixSocket(file) && (!isPacket || host.IsHandleOfDomain(file)))
                return isPacket ? Refusal.HandleNotPassable : Refusal.DescriptorNotPassable;
        }
        return Refusal.None;
    }
}
