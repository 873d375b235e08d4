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

    /// <summary>Notes the sender's names, if they have changed. The lane must not have closed.</summary>
    public void NoteSenderNames()
    {
        if (!_senderNames.HaveNamesChanged)
            return;
        if (sender.RingHeader.IsMapped)
            _senderNames.EndPeriod(ReadPrints(sender.RingHeader, sender.Tails.Messages));
        _senderNames.BeginPeriod();
    }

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
        _senderNames.EndPeriod(ReadPrints(memory, finalTail));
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
        foreach (LaneMessage message in ReadUnread(number, Progress.BeginMove(number), out Dictionary<ulong, ulong> endTimes))
        {
            LaneRecord record = message.Record;
            bool isOpen = record.Kind == LaneRecordKind.Call
                && !(endTimes.TryGetValue(record.Cookie, out ulong ended) && record.Stamp <= ended);
            messages.Add(isOpen ? message with { Waiter = sender.Owner.TryAdoptMovedCall(sender, record.Cookie) } : message);
        }

        // The receiver may now have nothing left to read, and can then release its end.
        sender.Other.Owner.NotifyClient();
    }

    // Records that were read count too, since only the receiver's word says which they are.
    private static List<RecordPrint> ReadPrints(Mapping memory, uint tail)
    {
        List<RecordPrint> prints = [];
        using var ring = new RingCopy(memory, tail);
        while (ring.TryRead(out _, out _))
            prints.Add(ring.Print);
        return prints;
    }

    /// <summary>Reads the unread records for a name. Also gives, by cookie, when a call last ended.</summary>
    private List<LaneMessage> ReadUnread(int nameNumber, uint head, out Dictionary<ulong, ulong> endTimes)
    {
        endTimes = [];
        foreach ((ulong cookie, ulong time) in _endedCalls)
            endTimes[cookie] = time;

        List<LaneMessage> unread = [];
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
                unread.Add(new LaneMessage(sender.Connection, record, payload.ToArray(), _senderNames.For(ring.Print), null));
        }
        return unread;
    }
}
