using Kdbus.Core.Lanes;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>
/// The messages that one end sends on a lane that carries a name with an activator. Those that are unread when that name passes
/// to or from the activator must follow it, which may be long after the lane has closed.
/// </summary>
internal sealed class MovableMessages(LaneEnd sender)
{
    // Every unread record could be a call that has ended, and so could every open call that was read.
    private const int EndedCallsKept = (LaneLayout.RingSize / 64) + LaneLayout.OpenCalls;

    private readonly NameHistory _senderNames = new(sender.Connection);

    // The calls that have ended through the broker while something was unread, oldest first.
    private readonly Queue<(ulong Cookie, ulong Time)> _endedCalls = [];
    private LaneNameSet _moved;
    private Mapping _memory;
    private uint _finalTail;

    private ref LaneProgress Progress => ref sender.Other.Slot.Progress;

    public void NoteSenderNames() => _senderNames.Update(Clock.Monotonic);

    /// <summary>Notes that a call was answered or given up. If it moves later, its next receiver cannot answer it.</summary>
    public void NoteEndedCall(ulong cookie)
    {
        if (sender.Other.IsReleased || Progress.Head == (_memory.IsMapped ? _finalTail : sender.Tails.Messages))
        {
            _endedCalls.Clear();
            return;
        }
        if (_endedCalls.Count == EndedCallsKept)
            _endedCalls.Dequeue();
        _endedCalls.Enqueue((cookie, Clock.Monotonic));
    }

    /// <summary>
    /// Takes over the sender's memory from a lane that has closed, and the charge for it. Returns false if nothing is unread.
    /// </summary>
    public bool TryKeep(Mapping memory, uint finalTail)
    {
        if (!memory.IsMapped || Progress.Head == finalTail)
            return false;
        (_memory, _finalTail) = (memory, finalTail);
        sender.Terms.Payer.LaneEnds.Add(1);
        return true;
    }

    /// <summary>Gives up the sender's memory, once the receiver has released its end.</summary>
    public void Release()
    {
        if (!_memory.IsMapped)
            return;
        sender.Terms.Payer.LaneEnds.Remove(1);
        _memory.Unmap();
        _memory = default;
    }

    /// <summary>Takes the unread messages for a name from the receiver, and adds them to a list in their order.</summary>
    public void Withdraw(Name name, List<LaneMessage> messages)
    {
        int number = sender.Terms.NumberOf(name);
        if (!_memory.IsMapped || !(sender.Terms.Movable - _moved).Contains(number))
            return;
        _moved |= LaneNameSet.Of(number);
        List<(LaneRecord Record, byte[] Payload)> unread = ReadUnread(number, Progress.BeginMove(number), out var endTimes);
        foreach ((LaneRecord record, byte[] payload) in unread)
        {
            bool isOpen = record.Kind == LaneRecordKind.Call
                && !(endTimes.TryGetValue(record.Cookie, out ulong ended) && record.Stamp <= ended);
            WaitToken? waiter = isOpen ? sender.Owner.TryAdoptMovedCall(sender, record.Cookie) : null;
            messages.Add(new LaneMessage(sender.Connection, record, payload, _senderNames.At(record.Stamp), waiter));
        }

        // The receiver may now have nothing left to read, and can then release its end.
        sender.Other.Owner.NotifyClient();
    }

    /// <summary>Reads the unread records for a name. Also gives, by cookie, when a call last ended.</summary>
    private List<(LaneRecord, byte[])> ReadUnread(int nameNumber, uint head, out Dictionary<ulong, ulong> endTimes)
    {
        endTimes = [];
        foreach ((ulong cookie, ulong time) in _endedCalls)
            endTimes[cookie] = time;

        List<(LaneRecord, byte[])> unread = [];
        using var ring = new RingCopy(_memory, _finalTail);
        for (ulong stamp = 0; ring.TryRead(out LaneRecord record, out ReadOnlySpan<byte> payload);)
        {
            if ((int)(ring.Position - head) < 0 || record.Kind == LaneRecordKind.Skip)
                continue;

            // A sender cannot reorder its messages by their stamps.
            record.Stamp = stamp = Math.Max(stamp, record.Stamp);
            if (record.Kind == LaneRecordKind.Abandon)
                endTimes[record.Cookie] = Math.Max(stamp, endTimes.GetValueOrDefault(record.Cookie));
            else if (record.NameNumber == nameNumber)
                unread.Add((record, payload.ToArray()));
        }
        return unread;
    }
}
