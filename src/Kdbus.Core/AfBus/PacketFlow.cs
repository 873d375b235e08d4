using Kdbus.Core.Collections;
using Kdbus.Core.State;

namespace Kdbus.Core.AfBus;

/// <summary>The part of its sender's send buffer that a packet takes up until its last copy has been read.</summary>
internal sealed class SendCharge
{
    public PacketFlow Sender { get; set; } = null!;

    public long Bytes { get; set; }

    public int Holders { get; set; }
}

/// <summary>The flow control of one socket: its queue limit and its send buffer. The quota of its pool applies as well.</summary>
internal sealed class PacketFlow(PacketSocket socket)
{
    // One entry for each packet in the socket's queue. Packets have no priorities, so they leave in this order.
    private readonly Queue<QueuedPacket> _queued = new();

    public long QueueLimit { get; set; } = long.MaxValue;

    public long SendBuffer { get; set; }

    public long QueueLength => _queued.Count;

    public long QueuedBytes { get; private set; }

    public long SendBufferUse { get; private set; }

    /// <summary>
    /// Whether the queue takes no more packets. As in the kernel, a queue takes one packet more than its limit.
    /// </summary>
    public bool IsFull => QueueLength > QueueLimit;

    public bool MaySendAgain => socket.IsConnected && !IsFull && !IsSendBufferUsedUp;

    private bool IsSendBufferUsedUp => SendBufferUse >= SendBuffer;

    private bool IsHeldUpByItsBuffer => socket.MaySend && IsSendBufferUsedUp;

    private ObjectPool<SendCharge> Spares => socket.Bus.SpareCharges;

    public static void Release(SendCharge charge)
    {
        if (--charge.Holders > 0)
            return;
        PacketFlow sender = charge.Sender;
        sender.SendBufferUse -= charge.Bytes;
        charge.Sender = null!;
        sender.Spares.Return(charge);
        sender.WakeOwnSends();
    }

    /// <summary>
    /// Charges a packet to the send buffer. The caller must <see cref="Release"/> the charge once it has delivered all copies.
    /// </summary>
    public SendCharge Charge(int payloadLength)
    {
        SendCharge charge = Spares.Rent();
        (charge.Sender, charge.Bytes, charge.Holders) = (this, payloadLength + AfBusLimits.PacketOverhead, 1);
        SendBufferUse += charge.Bytes;
        return charge;
    }

    /// <summary>Queues one copy. The caller must have checked for room.</summary>
    public Refusal Deliver(Envelope packet, SendCharge? charge)
    {
        Refusal refusal = socket.Inbox.Deliver(packet);
        if (refusal != Refusal.None)
            return refusal;
        _queued.Enqueue(new QueuedPacket(packet.PayloadAreaLength, charge));
        charge?.Holders += 1;
        QueuedBytes += packet.PayloadAreaLength;
        return Refusal.None;
    }

    public void OnOldestLeftQueue()
    {
        (int length, SendCharge? charge) = _queued.Dequeue();
        QueuedBytes -= length;
        if (charge is not null)
            Release(charge);
    }

    /// <summary>
    /// Gives the senders of all queued packets their buffer space back. A reader that has been cut off may keep its packets, but
    /// no longer at their senders' cost.
    /// </summary>
    public void ReleaseSenders()
    {
        QueuedPacket[] packets = [.. _queued];
        _queued.Clear();
        Array.ForEach(packets, packet => _queued.Enqueue(packet with { Charge = null }));
        foreach (QueuedPacket packet in packets)
        {
            if (packet.Charge is SendCharge charge)
                Release(charge);
        }
    }

    /// <summary>
    /// Returns why the socket may not send now, if there is a reason. Clients read without telling the broker, so their progress
    /// is collected before a send is refused.
    /// </summary>
    public Refusal CheckSender()
    {
        if (IsFull)
            socket.Inbox.CollectProgress();
        if (IsSendBufferUsedUp)
            CollectFromAll();
        return IsFull ? Refusal.OwnQueueFull : IsSendBufferUsedUp ? Refusal.SendBufferFull : Refusal.None;
    }

    public void WaitUntilItMaySend(WaitToken send)
    {
        socket.Bus.Bus.Waits.Add(socket.Connection, socket.Connection, send);
        foreach (Connection reader in socket.Bus.Bus.Connections)
        {
            if (PacketSocket.Of(reader).Flow.QueueLength > 0)
                reader.Inbox.WatchForRoom();
        }
    }

    /// <summary>Returns the status of the socket. The client library adds whether an error is pending.</summary>
    public AfBusStatusRecord GetStatus()
    {
        CollectFromAll();
        if (socket.Other?.Flow is not PacketFlow peer)
            return new() { Events = socket.Bus.Unaccepted.Count > 0 ? AfBusEvents.Readable : AfBusEvents.None };

        bool isWritable = SendBufferUse <= SendBuffer / 4 && !peer.IsFull && !(socket.IsJoined
            && socket.Bus.Sockets.Any(other => other is { IsJoined: true, MayReceive: true, Flow.IsFull: true }));
        AfBusEvents events = (QueueLength > 0 ? AfBusEvents.Readable : 0)
            | (isWritable ? AfBusEvents.Writable : 0)
            | (socket.MayReceive ? 0 : AfBusEvents.Readable | AfBusEvents.ReadHangUp)
            | (socket.MayReceive || socket.MaySend ? 0 : AfBusEvents.HangUp);
        return new(QueuedBytes, SendBufferUse, peer.QueueLength, events, Bit(peer.IsFull), Bit(peer.HoldsUpSenders()));

        static ushort Bit(bool value) => value ? (ushort)1 : (ushort)0;
    }

    private bool HoldsUpSenders() =>
        _queued.Any(packet => packet.Charge is { Sender.IsHeldUpByItsBuffer: true })
        || (socket.MayReceive && (IsFull || socket.Connection.Waits.Incoming.Exists(wait => wait.Charge is not null)));

    private void WakeOwnSends() => socket.Inbox.WakeWaitingSenders();

    private void CollectFromAll()
    {
        foreach (Connection reader in socket.Bus.Bus.Connections)
        {
            if (PacketSocket.Of(reader).Flow.QueueLength > 0)
                reader.Inbox.CollectProgress();
        }
    }

    private readonly record struct QueuedPacket(int Length, SendCharge? Charge);
}
