using System.Runtime.CompilerServices;
using Kdbus.Core.Pools;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Channels;

/// <summary>
/// Shows a client the front of its queue, so that it can receive without a command. Core's queue remains authoritative: a
/// message whose offer the client has taken leaves it when the broker next checks the ring.
/// </summary>
internal sealed class OfferRing(Channel channel, OfferBatch batch)
{
    // By slot; null where the offer was withdrawn. Made on first use, since many handles never receive.
    private Offered[] _offered = [];
    private uint _tail;
    private uint _collected;
    private uint _clientHead;

    // The oldest queued message that found the ring full.
    private QueuedMessage? _backlog;

    public bool HasBacklog => _backlog is not null;

    public void Add(QueuedMessage message)
    {
        if (_backlog is null && !TryOffer(message))
        {
            _backlog = message;
            Volatile.Write(ref channel.Header.Backlog, 1);
        }
        channel.PendingWakeReasons |= WakeReasons.Message;
    }

    public void PublishTail() => Volatile.Write(ref channel.Header.OfferTail, _tail);

    /// <summary>Hands over what the client has taken, and offers more. Says whether there was any of either.</summary>
    public bool CollectTaken(PoolInbox inbox)
    {
        (uint collected, uint tail) = (_collected, _tail);
        for (; _collected != _tail; _collected++)
        {
            if (MessageAt(_collected) is not QueuedMessage message)
                continue;
            if (Volatile.Read(ref StateAt(_collected)) == (uint)OfferState.Open)
                break;
            MessageAt(_collected) = null;
            inbox.HandOver(message, installer: null);
        }
        while (_backlog is not null && TryOffer(_backlog))
            AdvanceBacklog();
        return collected != _collected || tail != _tail;
    }

    /// <summary>Takes back the offer of a message. If the client was first, hands the message over and returns false.</summary>
    public bool TryWithdraw(QueuedMessage message, PoolInbox inbox)
    {
        if (message.OfferPosition is not uint position)
        {
            if (message == _backlog)
                AdvanceBacklog();
            return true;
        }

        MessageAt(position) = null;
        uint before = Interlocked.CompareExchange(ref StateAt(position), (uint)OfferState.Withdrawn, (uint)OfferState.Open);
        if (before == (uint)OfferState.Open)
            return true;
        inbox.HandOver(message, installer: null);
        return false;
    }

    private void AdvanceBacklog()
    {
        _backlog = _backlog!.Next;
        channel.PendingWakeReasons |= WakeReasons.Message;
        if (_backlog is not null)
            return;

        // A client that finds no backlog and no offer takes what a lane has, so the offers must be there first.
        batch.Publish();
        Volatile.Write(ref channel.Header.Backlog, 0);
    }

    private bool TryOffer(QueuedMessage message)
    {
        if (_tail - _clientHead >= ChannelLayout.OfferSlots)
            _clientHead = Volatile.Read(ref channel.Header.OfferHead);
        if (_tail - _clientHead >= ChannelLayout.OfferSlots || _tail - _collected >= ChannelLayout.OfferSlots)
            return false;

        OfferFlags flags = message.Files is null ? OfferFlags.None : OfferFlags.HasDescriptors;
        if (message.Call is { Caller: Connection caller } && SenderMetadata.NeedsProcessMetadata(caller))
            flags |= OfferFlags.AttestReply;
        channel.Memory.At<Offer>(ChannelLayout.OfferAt(_tail)) = new Offer
        {
            Offset = (ulong)message.Slice.Offset,
            Size = (ulong)message.Slice.Size,
            Flags = flags,
            State = OfferState.Open,
            Stamp = message.Stamp,
        };
        if (_offered.Length == 0)
            _offered = new Offered[ChannelLayout.OfferSlots];
        MessageAt(_tail) = message;
        message.OfferPosition = _tail;
        _tail++;
        batch.Add(this);
        return true;
    }

    private ref QueuedMessage? MessageAt(uint position) => ref _offered[position % ChannelLayout.OfferSlots].Message;

    private ref uint StateAt(uint position) =>
        ref Unsafe.As<OfferState, uint>(ref channel.Memory.At<Offer>(ChannelLayout.OfferAt(position)).State);

    private struct Offered
    {
        public QueuedMessage? Message;
    }
}
