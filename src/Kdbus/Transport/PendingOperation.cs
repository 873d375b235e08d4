using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>
/// One submission at a time and its outcome, for one owner. Disposing returns it for reuse. If the broker has not answered by
/// then, the answer is discarded when it comes.
/// </summary>
internal sealed class PendingOperation(Channel channel) : ICompletionTarget, IWakeCondition, IDisposable
{
    private Submission _submission;
    private byte[] _command = [];
    private int _commandLength;
    private Descriptor? _attached;
    private Ticket _ticket;
    private Outcome _outcome;
    private volatile bool _isUnsent;
    private volatile Stage _stage;

    private enum Stage
    {
        Idle,
        Open,
        Complete,
        Abandoned,
    }

    public WakeTarget WakeTarget { get; set; }

    public bool MayWait { get; set; }

    /// <summary>Whether it is still waiting to be submitted, for lack of a tag or of room in the ring.</summary>
    public bool IsUnsent => _isUnsent;

    public WakeReasons Reasons => _isUnsent ? SubmissionSpace.AllReasons : ChannelLayout.WakeReasonOf(_ticket.Tag);

    /// <summary>The command struct, with what the broker has written back once it is complete.</summary>
    public ReadOnlySpan<byte> Command => _command.AsSpan(0, _commandLength);

    /// <summary>The outcome, which is valid once <see cref="IsMet"/> is true.</summary>
    public ref readonly Outcome Outcome => ref _outcome;

    /// <summary>Where the command lies in the channel. It is not overwritten before <see cref="CopyWriteBack"/>.</summary>
    public int Address { get; set; }

    /// <summary>Submits a command now, or else when a later <see cref="IsMet"/> finds room for it.</summary>
    public void Start(in Submission submission, ReadOnlySpan<byte> command = default, Descriptor? attached = null)
    {
        if (_command.Length < command.Length)
            _command = new byte[command.Length];
        command.CopyTo(_command);
        (_submission, _commandLength, _attached, _stage, _isUnsent) = (submission, command.Length, attached, Stage.Open, true);
        TrySubmit();
    }

    /// <summary>Prepares the operation to be the target of a send. Call this before the send is submitted.</summary>
    public void PrepareForSend() =>
        (_submission, _stage) = (new Submission { Command = Protocol.Command.Send }, Stage.Open);

    /// <summary>Records the ticket of that send, or null if nothing was submitted.</summary>
    public void NoteSent(Ticket? ticket)
    {
        if (ticket is null)
            _stage = Stage.Idle;
        _ticket = ticket.GetValueOrDefault();
    }

    public bool IsMet()
    {
        if (_isUnsent)
            TrySubmit();
        channel.Completions.Pump();
        return _stage == Stage.Complete;
    }

    public void Complete(in Outcome outcome)
    {
        CopyWriteBack();
        _outcome = outcome;
        if (Interlocked.Exchange(ref _stage, Stage.Complete) == Stage.Abandoned)
            DiscardOutcome();
    }

    /// <summary>Copies what the broker has written back, once. The caller holds the lock of the completion queue.</summary>
    public void CopyWriteBack()
    {
        if ((_submission.Flags & SubmissionFlags.WriteBack) != 0)
            channel.Memory.Mapping.Span(Address, _commandLength).CopyTo(_command);
        _submission.Flags &= ~SubmissionFlags.WriteBack;
    }

    public Outcome TakeOutcome()
    {
        Outcome outcome = _outcome;
        (_outcome, _stage) = (default, Stage.Idle);
        return outcome;
    }

    /// <summary>
    /// Waits for the outcome. At the deadline, or when cancelled, it asks the broker to end the operation, and the outcome may
    /// still be a success. If the broker does not answer either, the outcome is <see cref="Refusal.Canceled"/>, and the
    /// operation can only be disposed.
    /// </summary>
    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Outcome> FinishAsync(bool blocking, ulong deadline, CancellationToken cancellation)
    {
        await channel.WaitAsync(this, blocking, deadline, cancellation).ConfigureAwait(false);
        if (_stage != Stage.Complete && !_isUnsent && !channel.IsClosed)
        {
            channel.Submissions.Cancel(_ticket);
            var timeout = default(BrokerTimeout);
            while (!channel.IsWaitOver(this, default) && timeout.HasTimeLeft(out ulong until))
                await channel.WaitAsync(this, blocking, until, CancellationToken.None).ConfigureAwait(false);
            if (_stage != Stage.Complete)
                channel.Submissions.Withdraw(_ticket);
        }
        if (!_isUnsent && IsMet())
            return TakeOutcome();
        return Outcome.Of(channel.IsClosed ? Refusal.Disconnected : Refusal.Canceled);
    }

    public void Dispose()
    {
        if (!_isUnsent && _stage == Stage.Open
            && Interlocked.CompareExchange(ref _stage, Stage.Abandoned, Stage.Open) == Stage.Open)
        {
            return;
        }
        if (_stage == Stage.Complete)
            DiscardOutcome();
        (_stage, _isUnsent) = (Stage.Idle, false);
        channel.Commands.Recycle(this);
    }

    private void TrySubmit()
    {
        if (!channel.IsClosed && channel.Submissions.TrySubmit(_submission, this, _attached, out _ticket))
            _isUnsent = false;
    }

    private void DiscardOutcome()
    {
        Outcome outcome = TakeOutcome();
        bool bringsMessage = _submission.Command is Protocol.Command.Send or Protocol.Command.Receive
            || _submission.Operation == Operation.TakeLaneReply;
        if (bringsMessage)
            channel.Completions.DiscardMessage(outcome);
        else
            outcome.Handles?.DisposeAll();
    }
}
