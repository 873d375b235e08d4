using System.Runtime.InteropServices;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Pools;

/// <summary>A message as it lies in a pool: header, the sender's items, metadata, then the copied payload.</summary>
internal static class MessageLayout
{
    public static long SizeOf(Envelope message, ItemBuffer metadata) =>
        MessageHeader.Length + Alignment.Pad8(message.Items.Length) + metadata.Length
        + Alignment.Pad8((long)message.PayloadAreaLength);

    /// <summary>
    /// Writes a message into a slice. It fills the whole slice, so that nothing of an earlier message shows. Returns false if the
    /// payload cannot be read.
    /// </summary>
    public static bool TryWrite(Envelope message, ItemBuffer metadata, Span<byte> slice)
    {
        ReadOnlySpan<byte> items = message.Items;
        int metadataStart = MessageHeader.Length + Alignment.Pad8(items.Length);
        int payloadStart = metadataStart + metadata.Length;

        // Padding can only be in the last word of the items and of the slice.
        MemoryMarshal.Write(slice[(metadataStart - 8)..], 0UL);
        MemoryMarshal.Write(slice[^8..], 0UL);

        MessageHeader header = message.Header;
        header.Size =
            (ulong)(metadata.Length > 0 ? metadataStart + metadata.UnpaddedLength : MessageHeader.Length + items.Length);
        MemoryMarshal.Write(slice, in header);
        WriteItems(items, slice[MessageHeader.Length..], payloadStart);
        if (metadata.Length > 0)
            metadata.Written.CopyTo(slice[metadataStart..]);
        return message.TryCopyPayload(slice.Slice(payloadStart, message.PayloadAreaLength));
    }

    /// <summary>Installs a message's descriptors and writes their numbers into it. False if any is missing.</summary>
    public static bool InstallFiles(
        QueuedMessage message, Span<byte> slice, bool acceptsDescriptors, IDescriptorInstaller installer)
    {
        FileSet files = message.Files!;
        Span<byte> items = slice.Slice(MessageHeader.Length, message.SenderItemsLength);
        bool isComplete = true;
        if (ItemReader.TryFind(items, ItemType.Descriptors, out Item list))
        {
            Span<int> numbers = MemoryMarshal.Cast<byte, int>(items.Slice(list.PayloadOffset, list.Payload.Length));
            for (int i = 0; i < numbers.Length; i++)
                numbers[i] = acceptsDescriptors ? installer.Install(files, files.Descriptors[i]) : -1;
            isComplete = !numbers.Contains(-1);
        }

        int memfds = 0;
        foreach (Item item in new ItemReader(items))
        {
            if (item.Type != ItemType.PayloadMemfd)
                continue;
            int number = installer.Install(files, files.Memfds[memfds++]);
            MemoryMarshal.Write(items[(item.PayloadOffset + PayloadMemfd.DescriptorOffset)..], in number);
            isComplete &= number >= 0;
        }
        return isComplete;
    }

    /// <summary>Turns a queued message back into one that can be delivered.</summary>
    public static void Reload(QueuedMessage queued, ReadOnlySpan<byte> slice, Envelope message, ItemBuffer items)
    {
        MessageHeader header = MemoryMarshal.Read<MessageHeader>(slice);
        items.Clear();
        int areaLength = 0;
        foreach (Item item in new ItemReader(slice.Slice(MessageHeader.Length, queued.SenderItemsLength)))
        {
            if (item.Type == ItemType.PayloadOffset)
            {
                PayloadVec vec = item.As<PayloadVec>();
                vec.Location = vec.Location == PayloadVec.ZeroesOffset ? 0 : vec.Location;
                items.Add(ItemType.PayloadVec, vec);
                areaLength += PayloadArea.LengthOf(vec);
                continue;
            }
            items.AddBytes(item.Type, item.Payload);
            if (item.Type == ItemType.PayloadMemfd)
                areaLength += PayloadArea.LengthOf(item.As<PayloadMemfd>());
        }

        message.Begin(header, items.Bytes[..items.UnpaddedLength], queued.Sender, queued.Usage.Account);
        message.SetPayload(slice.Slice(Alignment.Pad8((int)header.Size), areaLength));
        message.AddressedTo = queued.AddressedTo;
        message.Files = queued.Files?.Share();
        if (queued.Metadata is MetadataSnapshot snapshot)
            message.Metadata.CopyFrom(snapshot);
    }

    private static void WriteItems(ReadOnlySpan<byte> items, Span<byte> copy, int payloadOffset)
    {
        items.CopyTo(copy);
        foreach (Item item in new ItemReader(items))
        {
            Span<byte> payload = copy.Slice(item.PayloadOffset, item.Payload.Length);
            switch (item.Type)
            {
                case ItemType.PayloadVec:
                    PayloadVec vec = item.As<PayloadVec>();
                    MemoryMarshal.Write(copy[(item.PayloadOffset - sizeof(ItemType))..], ItemType.PayloadOffset);
                    ulong location = vec.Location == 0 ? PayloadVec.ZeroesOffset : (ulong)payloadOffset;
                    MemoryMarshal.Write(payload[sizeof(ulong)..], in location);
                    payloadOffset += PayloadArea.LengthOf(vec);
                    break;
                case ItemType.PayloadMemfd:
                    PayloadMemfd memfd = item.As<PayloadMemfd>();
                    MemoryMarshal.Write(payload, new PayloadMemfd(memfd.Start, memfd.Size, -1));
                    payloadOffset += PayloadArea.LengthOf(memfd);
                    break;
                case ItemType.Descriptors:
                    MemoryMarshal.Cast<byte, int>(payload).Fill(-1);
                    break;
            }
        }
    }
}
