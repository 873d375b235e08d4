namespace Kdbus.Core;

/// <summary>A packet's share of its sender's buffer, which it keeps until its last copy has been read.</summary>
internal sealed class SendCharge
{
    public PacketFlow Sender { get; set; } = null!;

    public long Bytes { get; set; }

    public int Holders { get; set; }
}

/// <summary>The flow control of one socket: its queue limit and its send buffer. The quota of its pool applies besides.</summary>
internal sealed class PacketFlow(PacketSocket socket)
{
    public long QueueLimit { get; set; } = long.MaxValue;

    public long SendBuffer { get; set; }

    public long QueueLength { get; private set; }

    public long QueuedBytes { get; private set; }

    public long SendBufferUse { get; private set; }

    /// <summary>As in the kernel, a queue takes one packet more than its limit.</summary>
    public bool IsFull => QueueLength > QueueLimit;

    public bool MaySendAgain => socket.IsConnected && !IsFull && !IsSendBufferUsedUp;

    private bool IsSendBufferUsedUp => SendBufferUse >= SendBuffer;

    private bool IsHeldUpByItsBuffer => socket.MaySend && IsSendBufferUsedUp;

    private Recycler<SendCharge> Spares => socket.Bus.Bus.Domain.SpareSendCharges;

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

    /// <summary>The caller holds it, until it has delivered all copies.</summary>
    public SendCharge Charge(int payloadLength)
    {
        SendCharge charge = Spares.Rent();
        (charge.Sender, charge.Bytes, charge.Holders) = (this, payloadLength + AfBusLimits.PacketOverhead, 1);
        SendBufferUse += charge.Bytes;
        return charge;
    }

    /// <summary>There is room for it.</summary>
    public Refusal Deliver(Envelope packet, SendCharge? charge)
    {
        Refusal refusal = socket.Inbox.Deliver(packet);
        if (refusal != Refusal.None)
            return refusal;
        QueuedMessage queued = socket.Inbox.Newest!;
        (queued.SendCharge, queued.PayloadLength) = (charge, packet.PayloadAreaLength);
        charge?.Holders += 1;
        QueueLength++;
        QueuedBytes += queued.PayloadLength;
        return Refusal.None;
    }

    public void OnLeftQueue(QueuedMessage packet)
    {
        QueueLength--;
        QueuedBytes -= packet.PayloadLength;
        ReleaseChargeOf(packet);
    }

    /// <summary>A reader that has been cut off may keep its packets, but no longer at their senders' cost.</summary>
    public void ReleaseSenders()
    {
        for (QueuedMessage? packet = socket.Inbox.Oldest; packet is not null; packet = packet.Next)
            ReleaseChargeOf(packet);
    }

    /// <summary>Why it may not send now. Clients read without telling us, so they are looked at first.</summary>
    public Refusal CheckSender()
    {
        if (IsFull)
            socket.Inbox.Link.Collect();
        if (IsSendBufferUsedUp)
            CollectFromAll();
        return IsFull ? Refusal.OwnQueueFull : IsSendBufferUsedUp ? Refusal.SendBufferFull : Refusal.None;
    }

    public void WaitUntilItMaySend(WaitToken send)
    {
        socket.Connection.RoomWaiters.Add(socket.Connection, send, ulong.MaxValue, null, null);
        foreach (Connection reader in socket.Bus.Bus.Connections)
        {
            if (reader.Inbox is PoolInbox { Oldest: not null } inbox)
                inbox.Link.OnRoomWanted();
        }
    }

    /// <summary>The library adds whether an error is pending.</summary>
    public AfBusStatusRecord Describe()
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

    private static void ReleaseChargeOf(QueuedMessage packet)
    {
        if (packet.SendCharge is not SendCharge charge)
            return;
        packet.SendCharge = null;
        Release(charge);
    }

    private bool HoldsUpSenders()
    {
        for (QueuedMessage? packet = socket.Inbox.Oldest; packet is not null; packet = packet.Next)
        {
            if (packet.SendCharge is { Sender.IsHeldUpByItsBuffer: true })
                return true;
        }
        return socket.MayReceive && (IsFull || socket.Connection.RoomWaiters.AnyWaitsForItsQueue);
    }

    private void WakeOwnSends() => socket.Connection.RoomWaiters.WakeSatisfied();

    private void CollectFromAll()
    {
        foreach (Connection reader in socket.Bus.Bus.Connections)
        {
            if (reader.Inbox is PoolInbox { Oldest: not null } inbox)
                inbox.Link.Collect();
        }
    }
}
