using Kdbus.Core.Pools;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>RECV, FREE and BYEBYE.</summary>
internal static class QueueCommands
{
    public static Refusal Receive(Bus bus, PoolInbox inbox, Request request)
    {
        ref ReceiveCommand command = ref request.Command.As<ReceiveCommand>();
        var flags = (ReceiveFlags)command.Header.Flags;
        bool drops = (flags & ReceiveFlags.Drop) != 0;
        bool peeks = !drops && (flags & ReceiveFlags.Peek) != 0;
        long? priorityBound = (flags & ReceiveFlags.UsePriority) != 0 ? command.Priority : null;
        if (drops && priorityBound is not null)
            return Refusal.DropWithPriority;

        inbox.CollectProgress();
        QueuedMessage? message = request.Caller.ReceivesPeeked ? inbox.PickPeeked() : inbox.Pick(priorityBound, peeks);
        command.Message = inbox.Pool.EmptyResult;
        if (message is not null && drops)
        {
            Drop(bus, inbox, message);
        }
        else if (message is not null)
        {
            request.ReplyNeedsProcessMetadata = message.Call is ReplyWindow call
                && SenderMetadata.NeedsProcessMetadata(call.Caller);
            request.Received = command.Message = peeks
                ? inbox.Peek(message, request.Caller)
                : inbox.HandOver(message, request.Caller);
        }
        inbox.WakeWaitingSenders();

        command.DroppedMessages = inbox.TakeDropCount();
        if (command.DroppedMessages > 0)
            command.Header.ReturnFlags = (ulong)ReceiveReturnFlags.DroppedMessages;
        return message is null ? Refusal.QueueEmpty : Refusal.None;
    }

    public static Refusal Free(PoolInbox inbox, Request request)
    {
        inbox.CollectProgress();
        if (!inbox.Pool.ReleaseByClient(request.Command.As<FreeCommand>().Offset, everyHold: true))
            return Refusal.NoSuchSlice;
        inbox.WakeWaitingSenders();
        return Refusal.None;
    }

    public static Refusal ByeBye(Bus bus, PoolInbox inbox)
    {
        inbox.CollectProgress();
        if (inbox.Oldest is not null)
            return Refusal.QueueNotEmpty;
        bus.Disconnect([inbox.Owner]);
        return Refusal.None;
    }

    private static void Drop(Bus bus, PoolInbox inbox, QueuedMessage message)
    {
        ReplyWindow? call = message.Call is { IsOpen: true } open ? open : null;
        inbox.Discard(message);
        if (call is not null)
            bus.Replies.Fail(call, Refusal.CalleeGone);
    }
}
