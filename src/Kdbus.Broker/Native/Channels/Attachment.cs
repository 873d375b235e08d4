using Kdbus.Broker.Clients;
using Kdbus.Core.Resources;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Channels;

/// <summary>The descriptors and credentials that came over the socket for one submission.</summary>
internal sealed class Attachment(ClientSocket socket)
{
    private readonly Descriptor[] _descriptors = new Descriptor[ChannelLayout.AttachedDescriptors];
    private Ancillary _ancillary;

    // One bit for each descriptor that a message has taken over.
    private ulong _taken;

    public bool IsPresent { get; private set; }

    public SocketCredentials? Sender => _ancillary.Sender;

    public void Fill(ReadOnlySpan<Descriptor> descriptors, Ancillary ancillary)
    {
        descriptors.CopyTo(_descriptors);
        (_ancillary, _taken, IsPresent) = (ancillary with { DescriptorCount = descriptors.Length }, 0, true);
    }

    public Refusal Take(int index, out FileToken file)
    {
        file = default;
        if (index < 0 || index >= _ancillary.DescriptorCount)
            return index >= 0 && _ancillary.LostDescriptors ? Refusal.OutOfResources : Refusal.BadDescriptor;

        Descriptor descriptor = _descriptors[index];
        if ((_taken & (1UL << index)) != 0 && descriptor.Duplicate(out descriptor).Failed)
            return Refusal.OutOfResources;
        _taken |= 1UL << index;
        file = new FileToken(descriptor.Number);
        return Refusal.None;
    }

    public void Clear()
    {
        for (int i = 0; i < _ancillary.DescriptorCount; i++)
        {
            if ((_taken & (1UL << i)) == 0)
                socket.Discard([_descriptors[i]]);
        }
        (_ancillary, IsPresent) = (default, false);
    }
}
