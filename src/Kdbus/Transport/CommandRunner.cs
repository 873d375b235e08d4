using System.Runtime.InteropServices;

namespace Kdbus.Transport;

/// <summary>
/// Runs every command except sends, and lends out the <see cref="PendingOperation"/> objects that commands use.
/// </summary>
internal sealed class CommandRunner(Channel channel)
{
    private const int MaxSpares = 64;

    private readonly Lock _lock = new();
    private readonly Stack<PendingOperation> _spares = new();

    // One spare that needs no lock, which is enough for a connection that only one thread uses.
    private PendingOperation? _ready;

    public PendingOperation Rent(WakeTarget wakeTarget = WakeTarget.Submitter, bool mayWait = false)
    {
        PendingOperation? operation = Interlocked.Exchange(ref _ready, null);
        if (operation is null)
        {
            lock (_lock)
                operation = _spares.TryPop(out PendingOperation? spare) ? spare : new PendingOperation(channel);
        }
        (operation.WakeTarget, operation.MayWait) = (wakeTarget, mayWait);
        return operation;
    }

    public void Recycle(PendingOperation operation)
    {
        if (Interlocked.CompareExchange(ref _ready, operation, null) is null)
            return;
        lock (_lock)
        {
            if (_spares.Count < MaxSpares)
                _spares.Push(operation);
        }
    }

    /// <summary>Starts an operation that belongs to no thread. Any receiver, or any caller on a lane, may finish it.</summary>
    public PendingOperation StartShared(in Submission submission, ReadOnlySpan<byte> command = default)
    {
        PendingOperation operation = Rent(WakeTarget.Receivers);
        operation.Start(submission, command);
        return operation;
    }

    /// <summary>Runs the command and updates <paramref name="buffer"/>.</summary>
    public async ValueTask<Outcome> RunAsync(
        Command command, ItemBuffer buffer, bool blocking, CancellationToken cancellation = default)
    {
        if (buffer.Length > AbiLimits.CommandSize)
            return Outcome.Of(Excess.Of(Refusal.CommandTooLarge, buffer.Length, AbiLimits.CommandSize));
        ref CommandHeader header = ref buffer.At<CommandHeader>(0);
        if (header.Size == 0)
            header.Size = (ulong)buffer.Length;

        bool recordsCaller = command is Command.Hello or Command.BusMake or Command.EndpointMake;
        var submission = new Submission
        {
            Operation = Operation.Command,
            Flags = SubmissionFlags.WriteBack | (recordsCaller ? SubmissionFlags.Attached : SubmissionFlags.None),
            Command = command,
        };
        using PendingOperation operation = Rent();
        operation.Start(submission, buffer.Written);
        Outcome outcome = await operation.FinishAsync(blocking, Clock.Never, cancellation).ConfigureAwait(false);
        operation.Command.CopyTo(buffer.Written);
        return outcome;
    }

    /// <summary>Runs a command, and throws "Cannot <paramref name="action"/>" if it is refused.</summary>
    public async ValueTask<Outcome> RequireAsync(
        Command command, ItemBuffer buffer, string action, bool blocking, CancellationToken cancellation = default)
    {
        Outcome outcome = await RunAsync(command, buffer, blocking, cancellation).ConfigureAwait(false);
        return outcome.Refusal == Refusal.None ? outcome : throw channel.Failure(action, outcome, cancellation);
    }

    /// <summary>Runs a submission whose whole result is in its completion.</summary>
    public async ValueTask<Outcome> RunAsync<T>(
        Submission submission, T? command, bool blocking, Descriptor? attached = null, CancellationToken cancellation = default)
        where T : unmanaged
    {
        using PendingOperation operation = Rent(mayWait: (submission.Flags & SubmissionFlags.WaitForRoom) != 0);
        operation.Start(submission, command is T value ? MemoryMarshal.AsBytes([value]) : default, attached);
        return await operation.FinishAsync(blocking, Clock.Never, cancellation).ConfigureAwait(false);
    }
}
