using System.Runtime.CompilerServices;
using Kdbus.Messages;
using Kdbus.Receiving;
using Kdbus.Transport;

namespace Kdbus.AfBus;

/// <summary>The handle behind an <see cref="AfBusSocket"/>: a native connection that also runs AF_BUS verbs.</summary>
internal sealed class AfBusLink(Channel channel, BusConnection connection) : IDisposable, IAsyncDisposable
{
    private int _hasReportedReset;
    private bool _readsMulticasts;

    public BusConnection Connection => connection;

    public bool IsResetPending => channel.EndReason == Refusal.PeerReset && _hasReportedReset == 0;

    /// <summary>Opens a node and makes the handle a socket. Returns the outcome, with a link only if it is a success.</summary>
    public static async ValueTask<(AfBusLink? Link, Outcome Outcome)> OpenAsync(
        string node, AfBusCommand setUp, bool blocking, CancellationToken cancellation)
    {
        Channel channel = await ChannelFactory.OpenAsync(node, spin: true, blocking, cancellation).ConfigureAwait(false);
        AfBusLink? link = null;
        try
        {
            Outcome outcome = await channel.Commands
                .RunAsync<AfBusCommand>(SubmissionOf(SubmissionFlags.Attached), setUp, blocking, null, cancellation)
                .ConfigureAwait(false);
            if (outcome.Refusal == Refusal.Canceled)
                cancellation.ThrowIfCancellationRequested();
            if (outcome.Refusal == Refusal.None)
            {
                // Clients depend on the master's sockets, so those stay even if the program forgets them.
                if (setUp.Verb != AfBusVerb.Open)
                    channel.Hold();
                var hello = new HelloCommand { PoolSize = AfBusLimits.PoolSize };
                link = new AfBusLink(channel, BusConnection.Establish(node, channel, hello, outcome, new() { Lanes = false }));
            }
            return (link, outcome);
        }
        finally
        {
            if (link is null)
                channel.Abort();
        }
    }

    /// <summary>Runs a verb that the broker answers at once.</summary>
    public Completion Run(AfBusCommand command, string action, string? rule = null)
    {
        var buffer = new ItemBuffer();
        buffer.AddStruct(command with { Header = default });
        if (rule is not null)
            buffer.AddText(ItemType.Name, rule);
        return Blocking.Result(channel.Commands.RequireAsync(Command.AfBus, buffer, action, blocking: true)).Completion;
    }

    public async ValueTask PassCredentialsAsync(bool pass, bool blocking, CancellationToken cancellation)
    {
        AfBusCommand? command = AfBusCommand.Of(AfBusVerb.SetPassCredentials, pass ? 1UL : 0);
        Outcome outcome = await channel.Commands
            .RunAsync(SubmissionOf(SubmissionFlags.None), command, blocking, null, cancellation).ConfigureAwait(false);
        if (outcome.Refusal != Refusal.None)
            throw channel.Failure("set whether credentials pass", outcome.Refusal, cancellation);
    }

    public void RunWithSocket(AfBusCommand command, Descriptor socket, string action) => Require(
        Blocking.Result(channel.Commands.RunAsync<AfBusCommand>(SubmissionOf(SubmissionFlags.Attached), command, true, socket)),
        action);

    /// <summary>Runs a verb that may wait, and repeats it each time the broker asks for another attempt.</summary>
    public async ValueTask<Outcome> RunRetryingAsync(AfBusVerb verb, bool mayWait, bool blocking, CancellationToken cancellation)
    {
        Submission submission = SubmissionOf(mayWait ? SubmissionFlags.WaitForRoom : 0);
        AfBusCommand? command = AfBusCommand.Of(verb);
        Outcome outcome;
        do
        {
            cancellation.ThrowIfCancellationRequested();
            outcome = await channel.Commands.RunAsync(submission, command, blocking, null, cancellation).ConfigureAwait(false);
        }
        while (outcome.Refusal is Refusal.RoomAvailable or Refusal.Canceled);
        return outcome;
    }

    public T Query<T>(AfBusVerb verb, string action, Func<ReadOnlySpan<byte>, T> read)
    {
        Completion slice = Run(AfBusCommand.Of(verb), action);
        return connection.ReadSlice(slice.Offset, slice.Size, read);
    }

    public Completion Require(in Outcome outcome, string action) =>
        outcome.Refusal == Refusal.None ? outcome.Completion : throw channel.Failure(action, outcome.Refusal);

    /// <summary>Takes or peeks at the next packet. Returns null at the end of the stream.</summary>
    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Message?> TakeAsync(bool peeks, bool mayWait, bool blocking, CancellationToken cancellation)
    {
        const string Action = "receive a packet";
        for (var timeout = default(BrokerTimeout); ;)
        {
            cancellation.ThrowIfCancellationRequested();

            // Read the end reason first, so that every packet that came before the end is found below.
            Refusal end = channel.EndReason;
            Lease? lease = null;
            TakeResult result = peeks ? TakeResult.NeedsCommand : connection.Inbox.TryTake(out lease);
            if (lease is not null)
            {
                _readsMulticasts = new AfBusAddress(lease.Header.Destination.Value).IsMulticast;
                return new Message(lease);
            }
            if (result == TakeResult.NeedsCommand
                && await connection.Selector.SelectAsync(ReceiveMode.Peek, null, blocking, cancellation).ConfigureAwait(false)
                    is Lease selected)
            {
                return new Message(selected);
            }
            if (result == TakeResult.Stalled)
            {
                if (channel.IsCutOff)
                    throw channel.Failure(Action, Refusal.Disconnected);
                if (!timeout.HasTimeLeft(out ulong until) && !mayWait)
                    throw new BusException(Action, Refusal.QueueEmpty);
                until = mayWait ? Clock.Never : until;
                await channel.WaitAsync(connection.Inbox, blocking, until, cancellation).ConfigureAwait(false);
                continue;
            }

            if (channel.IsDisposed || end is not (Refusal.EndOfPackets or Refusal.PeerReset) && channel.IsClosed)
                throw channel.Failure(Action, Refusal.Disconnected);
            if (end == Refusal.PeerReset && Interlocked.Exchange(ref _hasReportedReset, 1) == 0)
                throw new BusException(Action, end);
            if (end != Refusal.None)
                return end is Refusal.EndOfPackets or Refusal.PeerReset ? null : throw new BusException(Action, end);
            if (!mayWait)
                throw new BusException(Action, Refusal.QueueEmpty);

            // Sleep without spinning. If the many readers of a multicast all spun, they would take the cores from its sender and
            // the broker.
            if (blocking && _readsMulticasts)
                channel.Threads.Sleep(connection.Inbox, Clock.Never, cancellation);
            else
                await channel.WaitAsync(connection.Inbox, blocking, Clock.Never, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>Closes the link without waiting for the broker.</summary>
    public void Abort()
    {
        channel.Abort();
        connection.Dispose();
    }

    public void Dispose() => connection.Dispose();

    public ValueTask DisposeAsync() => connection.DisposeAsync();

    private static Submission SubmissionOf(SubmissionFlags flags) =>
        new() { Operation = Operation.Command, Command = Command.AfBus, Flags = flags };
}
