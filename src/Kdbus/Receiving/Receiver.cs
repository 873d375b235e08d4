using System.Runtime.CompilerServices;
using Kdbus.Events;
using Kdbus.Messages;
using Kdbus.Polling;
using Kdbus.Transport;

namespace Kdbus.Receiving;

/// <summary>Waits for the next message of the inbox that the filter admits.</summary>
internal sealed class Receiver(Channel channel, Inbox inbox, MessageFilter filter)
{
    public const string Action = "receive a message";

    // A loop that the poller runs returns to it after this many messages, so that the other waits get their turn.
    private const int MessagesPerTurn = 16;

    private uint _awaitedCount;

    // Only a hint, so threads may share it.
    private bool _tookSignal;

    /// <summary>Takes the oldest message without waiting for one. Null if there is none.</summary>
    public Lease? TakeNow() => Receive(deadline: 0, CancellationToken.None);

    /// <summary>
    /// Takes the oldest message, or returns null if none arrives by the deadline. If one is already queued but cannot be taken
    /// yet, this waits beyond the deadline, unless the broker is stopped.
    /// </summary>
    public Lease? Receive(ulong deadline, CancellationToken cancellation)
    {
        for (var timeout = default(BrokerTimeout); ;)
        {
            cancellation.ThrowIfCancellationRequested();
            TakeResult result = TryTake(out Lease? lease);
            if (result == TakeResult.Taken)
                return lease;
            if (result != TakeResult.Stalled || !timeout.HasTimeLeft(out ulong until))
            {
                if (deadline == 0 || Deadline.HasPassed(deadline))
                    return null;
                until = deadline;
            }
            if (result == TakeResult.Empty && FollowsStream)
                channel.Threads.Sleep(inbox, until, cancellation);
            else
                channel.Threads.Wait(inbox, until, cancellation);
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Message> ReceiveAsync(CancellationToken cancellation)
    {
        for (bool endsTurn = ++_awaitedCount % MessagesPerTurn == 0 && PollingRun.IsOnThisThread; ; endsTurn = false)
        {
            cancellation.ThrowIfCancellationRequested();
            if (!endsTurn && TryTake(out Lease? lease) == TakeResult.Taken)
                return new Message(lease!);
            if (!endsTurn && FollowsStream)
                await channel.Tasks.SleepAsync(inbox, cancellation).ConfigureAwait(false);
            else
                await channel.Tasks.PollAsync(inbox, cancellation).ConfigureAwait(false);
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

    private bool HasEnded => channel.IsClosed || channel.EndReason != Refusal.None;

    /// <summary>
    /// Whether to sleep until the broker has a batch of signals. The broker does not see what comes by lanes, so this also asks
    /// what came last.
    /// </summary>
    private bool FollowsStream => _tookSignal && Volatile.Read(ref channel.Memory.Header.WakesInBatches) != 0;

    private bool HasMessage(CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        bool hasEnded = HasEnded;
        return inbox.HasMessage() || (hasEnded ? throw channel.Failure(Action, Refusal.Disconnected) : false);
    }

    /// <summary>Takes the oldest message that the filter admits. Throws if there is none and the connection has ended.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private TakeResult TryTake(out Lease? lease)
    {
        TakeResult result;
        while ((result = inbox.TryTake(out lease)) == TakeResult.Taken && !filter.Admits(lease!))
            filter.Discard(lease!);
        if (result == TakeResult.Taken)
            _tookSignal = lease!.Header.IsSignal;
        return result == TakeResult.Taken || !HasEnded ? result : throw channel.Failure(Action, Refusal.Disconnected);
    }
}
