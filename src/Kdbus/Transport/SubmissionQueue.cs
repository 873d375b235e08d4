using System.Runtime.CompilerServices;
using Kdbus.Events;

namespace Kdbus.Transport;

/// <summary>
/// Writes the submission ring, and lays out the data of each submission in a circular buffer behind it. A writer holds
/// <see cref="Lock"/> from <see cref="Begin"/>, through any number of reservations and appends, to its commit.
/// </summary>
internal sealed class SubmissionQueue : IDisposable
{
    private const int DataStart = ChannelLayout.Data;
    private const int CacheLine = 64;
    private const int PublishEvery = 32;

    // An attached submission needs fewer than this many ahead of it. The socket has room for more attachments than that, so
    // writing one never waits for the broker.
    private const int MaxBeforeAttachment = 64;

    private readonly Channel _channel;
    private readonly ChannelMemory _memory;
    private readonly BurstTimer _trimmer;
    private readonly int[] _dataStarts = new int[ChannelLayout.SubmissionSlots];
    private readonly Queue<(PendingOperation Operation, Ticket Ticket)> _writeBacks = new();
    private uint _head;
    private uint _tail;
    private uint _chainStart;
    private uint _seenCompletions;
    private int _nextData = DataStart;

    public SubmissionQueue(Channel channel)
    {
        (_channel, _memory) = (channel, channel.Memory);
        _trimmer = new BurstTimer(() => new ValueTask<bool>(TryDiscardData()));
    }

    public Lock Lock { get; } = new();

    /// <summary>What to wait for after a failed reservation. Read it under the lock.</summary>
    public SubmissionSpace Space => new(_channel, _head, _seenCompletions);

    /// <summary>The position before which the broker has run all submissions, and published any completions for them.</summary>
    public uint Head => Volatile.Read(ref _memory.Header.SubmissionHead);

    public bool IsDrained => Head == Volatile.Read(ref _tail);

    /// <summary>Whether an attached submission may be appended. Read it under the lock.</summary>
    public bool HasRoomForAttachment => _tail - _head < MaxBeforeAttachment;

    private TagTable Tags => _channel.Completions.Tags;

    public static bool HasPassed(uint head, uint position) => (int)(head - position) >= 0;

    public void Begin()
    {
        _head = Head;
        _chainStart = _tail;
        _trimmer.NoteUnused();

        // Pump after reading the head. That keeps the failures of posted submissions from overrunning the completion ring.
        _channel.Completions.Pump();
        _seenCompletions = _channel.Completions.Head;
        if (_writeBacks.Count > 0)
            SaveWriteBacks(_head);
    }

    /// <summary>
    /// Whether a tag is available for this target. A null target stands for a posted submission, which needs none.
    /// </summary>
    public bool HasTagFor(ICompletionTarget? target) => target is null || Tags.HasTagFor(target);

    /// <summary>Lends the target a tag. Call this just before the first append.</summary>
    public uint LendTag(ICompletionTarget? target) => target is null ? TagTable.Posted : Tags.Lend(target, _chainStart);

    /// <summary>Returns the ticket for what has been appended since <see cref="Begin"/>.</summary>
    public Ticket TicketFor(uint tag) => new(tag, _chainStart, _tail);

    /// <summary>
    /// Reserves a slot and room for its data. The buffer is rewound whenever it is empty, so that only a few pages are in use.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryReserve(int length, out int address)
    {
        length = (length + CacheLine) & -CacheLine;
        address = DataStart;
        if (_tail != _head)
        {
            int oldest = _dataStarts[_head % ChannelLayout.SubmissionSlots];
            bool isWrapped = _nextData <= oldest;
            if (isWrapped || _nextData + length <= ChannelLayout.LaneSlots)
                address = _nextData;
            if (_tail - _head == ChannelLayout.SubmissionSlots || (address <= oldest && address + length > oldest))
                return false;
        }

        _dataStarts[_tail % ChannelLayout.SubmissionSlots] = address;
        _nextData = address + length;
        if (_nextData > DataStart + BurstTimer.BurstBytes)
            _trimmer.NoteBurst();
        return true;
    }

    /// <summary>
    /// Fills the reserved slot. A long chain is published as it grows, so that the broker works while we write.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Append(in Submission submission)
    {
        if (_tail != _chainStart)
        {
            Slot(_tail - 1).Flags |= SubmissionFlags.More;
            if ((_tail - _chainStart) % PublishEvery == 0)
                Commit();
        }
        Slot(_tail++) = submission;
    }

    public void Commit()
    {
        Interlocked.Exchange(ref _memory.Header.SubmissionTail, _tail);
        if (_memory.ClaimDoorbell(DoorbellRequests.Submission))
            _channel.Socket.Ring();
    }

    /// <summary>Commits a single submission, with this thread's credentials and the descriptors.</summary>
    public void CommitAttached(ReadOnlySpan<Descriptor> descriptors)
    {
        ref Submission submission = ref Slot(_tail - 1);
        submission.Flags |= SubmissionFlags.Attached;
        if (submission.ThreadId == 0)
            submission.ThreadId = CurrentProcess.ThreadId;
        Volatile.Write(ref _memory.Header.SubmissionTail, _tail);
        _channel.Socket.Attach(descriptors);
    }

    /// <summary>Submits the command of an operation, if there is room and a tag for it.</summary>
    public bool TrySubmit(Submission submission, PendingOperation operation, Descriptor? attached, out Ticket ticket)
    {
        ticket = default;
        ReadOnlySpan<byte> command = operation.Command;
        bool isAttached = (submission.Flags & SubmissionFlags.Attached) != 0;
        lock (Lock)
        {
            Begin();
            if (!HasTagFor(operation) || (isAttached && !HasRoomForAttachment) || !TryReserve(command.Length, out int address))
                return false;
            if (!command.IsEmpty)
                submission.Address = (ulong)(operation.Address = Place(submission.Command, command, address));
            submission.Tag = LendTag(operation);
            Append(submission);
            ticket = TicketFor(submission.Tag);
            if ((submission.Flags & SubmissionFlags.WriteBack) != 0)
                _writeBacks.Enqueue((operation, ticket));
            if (isAttached)
                CommitAttached(attached is Descriptor descriptor ? [descriptor] : []);
            else
                Commit();
            return true;
        }
    }

    /// <summary>Asks the broker to end an operation, now or when the ring has room. Does nothing if it has ended.</summary>
    public void Cancel(Ticket ticket)
    {
        if (!TryCancel(ticket, out SubmissionSpace space))
            _ = CancelLaterAsync(ticket, space);
    }

    /// <summary>
    /// Clears the address in each submission of an operation that the broker has not read yet, so that it refuses them.
    /// </summary>
    public void Withdraw(in Ticket ticket)
    {
        lock (Lock)
        {
            uint head = Head;
            for (uint position = ticket.Start; position != ticket.End; position++)
            {
                if (position - head < _tail - head)
                    Volatile.Write(ref Slot(position).Address, 0);
            }
        }
    }

    public void Dispose()
    {
        _trimmer.Dispose();
        TryDiscardData();
    }

    /// <summary>
    /// Copies a command into the channel. A SEND gives its message's address relative to itself, which is made absolute here.
    /// </summary>
    private int Place(Command kind, ReadOnlySpan<byte> command, int address)
    {
        command.CopyTo(_memory.Mapping.Span(address, command.Length));
        if (kind == Command.Send && _memory.Mapping.At<SendCommand>(address).MessageAddress != 0)
            _memory.Mapping.At<SendCommand>(address).MessageAddress += (ulong)address;
        return address;
    }

    /// <summary>
    /// Saves the results that lie before a position, whose room is about to be reused. Their completions may not have come: the
    /// broker holds one back while it cannot send the descriptors that go with it.
    /// </summary>
    private void SaveWriteBacks(uint head)
    {
        while (_writeBacks.TryPeek(out (PendingOperation Operation, Ticket Ticket) oldest) && HasPassed(head, oldest.Ticket.End))
        {
            _channel.Completions.SaveWriteBack(oldest.Operation, oldest.Ticket);
            _writeBacks.Dequeue();
        }
    }

    private bool TryCancel(in Ticket ticket, out SubmissionSpace space)
    {
        lock (Lock)
        {
            Begin();
            space = Space;
            if (_channel.IsClosed || !Tags.IsOpen(ticket))
                return true;
            if (!TryReserve(0, out _))
                return false;
            Append(new Submission { Operation = Operation.Cancel, Tag = ticket.Tag });
            Commit();
            return true;
        }
    }

    private async Task CancelLaterAsync(Ticket ticket, SubmissionSpace space)
    {
        do
            await _channel.Tasks.WaitAsync(space, CancellationToken.None).ConfigureAwait(false);
        while (!TryCancel(ticket, out space));
    }

    private bool TryDiscardData()
    {
        lock (Lock)
        {
            if (Head != _tail)
                return false;

            _channel.Completions.Pump();
            SaveWriteBacks(_tail);

            // Round up to 64 KiB, which is a multiple of every page size.
            const int FirstPage = (DataStart + ushort.MaxValue) & ~ushort.MaxValue;
            _memory.Mapping.Slice(FirstPage, ChannelLayout.LaneSlots - FirstPage).Discard();
            return true;
        }
    }

    private ref Submission Slot(uint position) => ref _memory.Mapping.At<Submission>(ChannelLayout.SubmissionAt(position));
}
