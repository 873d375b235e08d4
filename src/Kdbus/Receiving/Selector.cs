using System.Runtime.CompilerServices;
using Kdbus.Messages;
using Kdbus.Sending;
using Kdbus.Transport;

namespace Kdbus.Receiving;

/// <summary>
/// Peeks, drops and receives by priority. The broker does these by command, but it does not see messages that came by a lane or
/// were already fetched, so those are checked first.
/// </summary>
internal sealed class Selector(Channel channel, Inbox inbox, MessageFilter filter, Replier replier)
{
    public Lease? Select(ReceiveMode mode, long? priorityLimit) =>
        Blocking.Result(SelectAsync(mode, priorityLimit, blocking: true, CancellationToken.None));

    public async ValueTask<Lease?> SelectAsync(
        ReceiveMode mode, long? priorityLimit, bool blocking, CancellationToken cancellation)
    {
        // Receiving by priority needs the whole queue in one place, the broker, so turn lanes off.
        if (priorityLimit is not null)
            inbox.Lanes.Disable();
        var query = new Query(mode, priorityLimit, blocking, cancellation);
        while (await FindAsync(query).ConfigureAwait(false) is Lease lease)
        {
            if (filter.Admits(lease))
                return lease;
            if (mode == ReceiveMode.Take)
            {
                filter.Discard(lease);
                continue;
            }

            if (await TakePeekedAsync(lease, query with { Cancellation = default }).ConfigureAwait(false) is Lease taken)
                filter.Discard(taken);
        }
        return null;
    }

    public bool Drop()
    {
        var query = new Query(ReceiveMode.Take, null, Blocking: true, CancellationToken.None);
        Lease? taken = Blocking.Result(FindFetchedAsync(query)) is null ? null : inbox.TryChooseFetched(ReceiveMode.Take);
        TakeResult result = TakeResult.Taken;
        if (taken is null)
            (result, taken) = Blocking.Result(ChooseFromLaneAsync(query));
        if (result == TakeResult.NeedsCommand)
            return Blocking.Result(RunAsync(ReceiveFlags.Drop, query)) is not null;
        if (taken is null)
            return false;
        using (new Message(taken))
            replier.Drop(taken, waits: true);
        return true;
    }

    /// <summary>
    /// Ends a peek and takes its message, and no other that has come before it since. Returns null if it has left the queue.
    /// </summary>
    private async ValueTask<Lease?> TakePeekedAsync(Lease peeked, Query query)
    {
        (ILane? lane, bool isInBroker) = (peeked.Lane, peeked.Lender == inbox);
        new Message(peeked).Dispose();
        if (!isInBroker)
            return lane is null ? inbox.TryChooseFetched(ReceiveMode.Take) : inbox.TakeFront(lane.Peer);
        ReceiveFlags flags = query.PriorityLimit is null ? ReceiveFlags.None : ReceiveFlags.UsePriority;
        SubmissionFlags only = channel.Has(BrokerFeatures.NamedOffers) ? SubmissionFlags.ForPeeked : SubmissionFlags.None;
        return await RunAsync(flags, query, only).ConfigureAwait(false) is Outcome taken ? inbox.AdoptMessage(taken).Lease : null;
    }

    private async ValueTask<Lease?> FindAsync(Query query)
    {
        // The fetched message is the oldest, so only a more urgent one comes before it.
        if (await FindFetchedAsync(query).ConfigureAwait(false) is long priority && !(priority > query.PriorityLimit))
        {
            if (query.PriorityLimit is not null && priority > long.MinValue
                && await FindQueuedAsync(query with { PriorityLimit = priority - 1 }).ConfigureAwait(false) is Lease urgent)
            {
                return urgent;
            }
            if (inbox.TryChooseFetched(query.Mode) is Lease fetched)
                return fetched;
        }

        // The merge with the lanes cannot see the priorities in a backlog, so first ask the broker for anything more urgent than
        // 0.
        if (query.PriorityLimit >= 0 && inbox.HasBacklog && inbox.Lanes.HasAny
            && await FindQueuedAsync(query with { PriorityLimit = -1 }).ConfigureAwait(false) is Lease hidden)
        {
            return hidden;
        }
        return await FindQueuedAsync(query).ConfigureAwait(false);
    }

    private async ValueTask<Lease?> FindQueuedAsync(Query query)
    {
        (TakeResult result, Lease? fromLane) = await ChooseFromLaneAsync(query).ConfigureAwait(false);
        if (result != TakeResult.NeedsCommand)
            return fromLane;
        ReceiveFlags flags = (query.Mode == ReceiveMode.Peek ? ReceiveFlags.Peek : ReceiveFlags.None)
            | (query.PriorityLimit is null ? ReceiveFlags.None : ReceiveFlags.UsePriority);
        return await RunAsync(flags, query).ConfigureAwait(false) is Outcome outcome ? inbox.AdoptMessage(outcome).Lease : null;
    }

    /// <summary>Returns the priority of the fetched message, or null if there is none.</summary>
    private async ValueTask<long?> FindFetchedAsync(Query query)
    {
        TakeResult result;
        long priority;
        while ((result = inbox.FindFetched(out priority)) == TakeResult.Stalled)
            await AwaitBrokerAsync(query).ConfigureAwait(false);
        return result == TakeResult.Taken ? priority : null;
    }

    private async ValueTask<(TakeResult, Lease?)> ChooseFromLaneAsync(Query query)
    {
        TakeResult result;
        Lease? lease;
        while ((result = inbox.TryChooseFromLane(query.Mode, query.PriorityLimit, out lease)) == TakeResult.Stalled)
            await AwaitBrokerAsync(query).ConfigureAwait(false);
        if (result == TakeResult.Empty && channel.IsCutOff)
            throw channel.Failure(Receiver.Action, Refusal.Disconnected);
        return (result, lease);
    }

    /// <summary>
    /// Waits for the broker to end a stall. It waits only briefly, since a stall can also end with an empty queue, which wakes
    /// nobody.
    /// </summary>
    private ValueTask AwaitBrokerAsync(in Query query)
    {
        query.Cancellation.ThrowIfCancellationRequested();
        return channel.IsCutOff
            ? throw channel.Failure(Receiver.Action, Refusal.Disconnected)
            : channel.WaitAsync(inbox, query.Blocking, Clock.Monotonic + BrokerTimeout.SliceNanoseconds, query.Cancellation);
    }

    private async ValueTask<Outcome?> RunAsync(ReceiveFlags flags, Query query, SubmissionFlags only = SubmissionFlags.None)
    {
        var submission = new Submission { Operation = Operation.Command, Command = Command.Receive, Flags = only };
        var command = new ReceiveCommand
        {
            Header = { Size = (ulong)Unsafe.SizeOf<ReceiveCommand>(), Flags = (ulong)flags },
            Priority = query.PriorityLimit ?? 0,
        };
        Outcome outcome = await channel.Commands
            .RunAsync<ReceiveCommand>(submission, command, query.Blocking, null, query.Cancellation).ConfigureAwait(false);
        return outcome.Refusal switch
        {
            Refusal.None => outcome,
            Refusal.QueueEmpty => null,
            _ => throw channel.Failure(Receiver.Action, outcome.Refusal, query.Cancellation),
        };
    }

    private readonly record struct Query(ReceiveMode Mode, long? PriorityLimit, bool Blocking, CancellationToken Cancellation);
}
