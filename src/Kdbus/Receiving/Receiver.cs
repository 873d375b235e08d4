using System.Runtime.CompilerServices;
using Kdbus.Memory;
using Kdbus.Signals;
using Kdbus.Transport;

namespace Kdbus.Receiving;

/// <summary>
/// Gets the next message from the inbox or by a RECV command, and leaves out the false positives of bloom filters.
/// </summary>
internal sealed class Receiver(Channel channel, Inbox inbox, MatchTable matches)
{
    private const string Action = "receive a message";

    /// <summary>Takes the oldest message without waiting for one. Null if there is none.</summary>
    public Lease? TakeNow()
    {
        TakeResult result = TakeOffered(out Lease? lease);
        if (result == TakeResult.Taken)
            return lease;
        ThrowIfEnded();
        return result == TakeResult.Empty ? null : Select(ReceiveFlags.None, 0);
    }

    public Lease? Select(ReceiveFlags flags, long priority) => Blocking.Result(SelectAsync(flags, priority, blocking: true));

    public Lease? Receive(ulong deadline, CancellationToken cancellation)
    {
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            if (TakeNow() is Lease lease)
                return lease;
            if (Deadline.HasPassed(deadline))
                return null;
            channel.Threads.Wait(inbox, deadline, cancellation);
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Message> ReceiveAsync(CancellationToken cancellation)
    {
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            TakeResult result = TakeOffered(out Lease? lease);
            if (result == TakeResult.Taken)
                return new Message(lease!);
            if (result == TakeResult.Empty)
                await WaitForMessageAsync(cancellation).ConfigureAwait(false);
            else if (await SelectAsync(ReceiveFlags.None, 0, blocking: false).ConfigureAwait(false) is Lease selected)
                return new Message(selected);
        }
    }

    public void WaitForMessage(CancellationToken cancellation)
    {
        while (!HasMessage(cancellation))
            channel.Threads.Wait(inbox, Clock.Never, cancellation);
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder))]
    public async ValueTask WaitForMessageAsync(CancellationToken cancellation)
    {
        while (!HasMessage(cancellation))
            await channel.Tasks.WaitAsync(inbox, cancellation).ConfigureAwait(false);
    }

    /// <summary>Receives or peeks by command.</summary>
    public async ValueTask<Lease?> SelectAsync(ReceiveFlags flags, long priority, bool blocking)
    {
        LaneChoice choice = (flags & ReceiveFlags.Peek) != 0 ? LaneChoice.Peek : LaneChoice.Take;
        long? limit = (flags & ReceiveFlags.UsePriority) != 0 ? priority : null;

        // Only the broker sees all of a queue that is not taken from the front.
        if (limit is not null)
            inbox.Lanes.Renounce();
        Lease? fromLane;
        while (NeedsCommand(choice, limit, out fromLane)
            && await RunAsync(flags, priority, blocking).ConfigureAwait(false) is Outcome outcome)
        {
            Message message = inbox.AdoptMessage(outcome);
            if (matches.Admits(message.Lease))
                return message.Lease;
            message.Dispose();

            // A false positive that was only peeked at is still in the way.
            if ((flags & ReceiveFlags.Peek) != 0
                && await RunAsync(flags & ~ReceiveFlags.Peek, priority, blocking).ConfigureAwait(false) is Outcome unwanted)
            {
                inbox.AdoptMessage(unwanted).Dispose();
            }
        }
        return fromLane;
    }

    public bool Drop()
    {
        if (NeedsCommand(LaneChoice.Take, null, out Lease? fromLane))
            return Blocking.Result(RunAsync(ReceiveFlags.Drop, 0, blocking: true)) is not null;
        if (fromLane is null)
            return false;
        using var dropped = new Message(fromLane);
        dropped.Reply(default, new SendOptions { PayloadType = LaneLayout.DroppedCall });
        return true;
    }

    private bool NeedsCommand(LaneChoice choice, long? priorityLimit, out Lease? fromLane)
    {
        TakeResult result = inbox.TryChooseFromLane(choice, priorityLimit, out fromLane);
        if (result == TakeResult.Empty)
            ThrowIfEnded();
        return result == TakeResult.NeedsCommand;
    }

    private void ThrowIfEnded()
    {
        if (channel.IsClosed || channel.EndReason != Refusal.None)
            throw channel.Failure(Action, Refusal.Disconnected);
    }

    private bool HasMessage(CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        if (inbox.HasMessage())
            return true;
        ThrowIfEnded();
        return false;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private TakeResult TakeOffered(out Lease? lease)
    {
        TakeResult result;
        while ((result = inbox.TryTake(out lease)) == TakeResult.Taken && !matches.Admits(lease!))
            new Message(lease!).Dispose();
        return result;
    }

    private async ValueTask<Outcome?> RunAsync(ReceiveFlags flags, long priority, bool blocking)
    {
        var submission = new Submission { Operation = Operation.Command, Command = Command.Receive };
        var command = new ReceiveCommand
        {
            Header = { Size = (ulong)Unsafe.SizeOf<ReceiveCommand>(), Flags = (ulong)flags },
            Priority = priority,
        };
        Outcome outcome = await channel.Commands.RunAsync<ReceiveCommand>(submission, command, blocking).ConfigureAwait(false);
        return outcome.Refusal switch
        {
            Refusal.None => outcome,
            Refusal.QueueEmpty => null,
            _ => throw channel.Failure(Action, outcome.Refusal),
        };
    }
}
