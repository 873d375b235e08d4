using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>Runs the broker's operations on streams, and words their refusals.</summary>
internal static class StreamCommands
{
    /// <summary>Returns the command that names a stream. Throws if the broker has no streams, or the name is not valid.</summary>
    public static StreamCommand For(Channel channel, string name, string action)
    {
        ArgumentNullException.ThrowIfNull(name);
        byte[] text = Encoding.UTF8.GetBytes(name);
        return !channel.Has(BrokerFeatures.Streams) ? throw new BusException(action, Refusal.StreamsUnsupported)
            : !NameSyntax.IsWellKnownName(text) ? throw new BusException(action, Refusal.BadName)
            : new StreamCommand { Name = StreamName.Of(text) };
    }

    public static async ValueTask<(Outcome Outcome, StreamCommand Result)> RunAsync(
        Channel channel, Operation operation, StreamCommand command, bool blocking, Descriptor? attached = null)
    {
        using PendingOperation pending = Start(channel, operation, command, attached);
        Outcome outcome = await pending.FinishAsync(blocking, Clock.Never, default).ConfigureAwait(false);
        return (outcome, MemoryMarshal.Read<StreamCommand>(pending.Command));
    }

    /// <summary>Runs an operation whose outcome does not matter. It waits only briefly for a broker that is stopped.</summary>
    public static void RunBriefly(Channel channel, Operation operation, StreamCommand command)
    {
        using PendingOperation pending = Start(channel, operation, command, null);
        for (var timeout = default(BrokerTimeout); !channel.IsWaitOver(pending, default) && timeout.HasTimeLeft(out ulong until);)
            channel.Threads.Wait(pending, until, default);
    }

    /// <summary>Submits an operation whose outcome does not matter, now or when there is room. It does not wait.</summary>
    public static void Post(Channel channel, Operation operation, StreamCommand command)
    {
        PendingOperation pending = Start(channel, operation, command, null);
        if (!pending.IsUnsent || channel.IsClosed)
        {
            pending.Dispose();
            return;
        }
        _ = Task.Run(async () =>
        {
            using (pending)
                await channel.Tasks.WaitAsync(pending, CancellationToken.None).ConfigureAwait(false);
        });
    }

    /// <summary>
    /// Returns the exception for a refusal. If that is about a limit, it gives the limit and what was asked for.
    /// </summary>
    public static Exception Failure(Channel channel, string action, Refusal refusal, long limit, long wanted)
    {
        string? numbers = refusal switch
        {
            Refusal.StreamMemoryFull => $"this one needs {wanted} bytes, and the limit for all is {limit}",
            Refusal.QueueTooDeep => $"it is {wanted}, and the limit is {limit}",
            _ => limit == 0 ? null : $"the limit is {limit}",
        };
        return numbers is null
            ? channel.Failure(action, refusal)
            : new BusException(action, refusal.ToErrno(), $"{refusal.Explain()}: {numbers}");
    }

    public static PendingOperation Start(Channel channel, Operation operation, StreamCommand command, Descriptor? attached)
    {
        SubmissionFlags flags = SubmissionFlags.WriteBack | (attached is null ? 0 : SubmissionFlags.Attached);
        PendingOperation pending = channel.Commands.Rent();
        pending.Start(new Submission { Operation = operation, Flags = flags }, MemoryMarshal.AsBytes([command]), attached);
        return pending;
    }
}
