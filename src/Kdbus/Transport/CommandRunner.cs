using System.Diagnostics.CodeAnalysis;

namespace Kdbus.Transport;

/// <summary>
/// Runs commands whose output is written back into their struct. That has to outlast the submission, so they take turns in
/// an area of their own. The broker answers each at once.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "A semaphore whose wait handle is never asked for holds nothing.")]
internal sealed class CommandRunner(Channel channel)
{
    public const int AreaStart = ChannelLayout.Data;
    public const int AreaEnd = AreaStart + AbiLimits.CommandSize;

    private readonly SemaphoreSlim _turn = new(1);

    /// <summary>Runs the command and updates <paramref name="buffer"/>.</summary>
    public async ValueTask<Outcome> RunAsync(Command command, ItemBuffer buffer, bool blocking)
    {
        if (buffer.Length > AbiLimits.CommandSize)
            return Outcome.Of(Refusal.CommandTooLarge);
        ref CommandHeader header = ref buffer.At<CommandHeader>(0);
        if (header.Size == 0)
            header.Size = (ulong)buffer.Length;

        await _turn.EnterAsync(blocking, CancellationToken.None).ConfigureAwait(false);
        try
        {
            buffer.Written.CopyTo(Area(buffer.Length));
            bool recordsCaller = command is Command.Hello or Command.BusMake or Command.EndpointMake;
            var submission = new Submission
            {
                Operation = Operation.Command,
                Flags = SubmissionFlags.WriteBack | (recordsCaller ? SubmissionFlags.Attached : SubmissionFlags.None),
                Command = command,
                Address = AreaStart,
            };
            Outcome outcome = await RunAsync<byte>(submission, null, blocking).ConfigureAwait(false);
            Area(buffer.Length).CopyTo(buffer.Written);
            return outcome;
        }
        finally
        {
            _turn.Release();
        }
    }

    /// <summary>Runs a command, and throws "Cannot <paramref name="action"/>" if it is refused.</summary>
    public async ValueTask<Outcome> RequireAsync(Command command, ItemBuffer buffer, string action, bool blocking)
    {
        Outcome outcome = await RunAsync(command, buffer, blocking).ConfigureAwait(false);
        return outcome.Refusal == Refusal.None ? outcome : throw channel.Failure(action, outcome.Refusal);
    }

    /// <summary>Runs something whose whole result is in its completion.</summary>
    public async ValueTask<Outcome> RunAsync<T>(Submission submission, T? command, bool blocking, Descriptor? attached = null)
        where T : unmanaged
    {
        using PendingOperation operation =
            await channel.Completions.PromptTags.RentAsync(blocking, CancellationToken.None).ConfigureAwait(false);
        submission.Tag = operation.Tag;
        await channel.Submissions.SubmitAsync(submission, command, blocking, attached).ConfigureAwait(false);
        return await operation.FinishAsync(blocking, CancellationToken.None).ConfigureAwait(false);
    }

    private Span<byte> Area(int length) => channel.Memory.Mapping.Span(AreaStart, length);
}
