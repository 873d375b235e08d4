using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>
/// Writes the submission ring, and lays out the data of each submission in a circular buffer behind it. A writer holds
/// <see cref="Lock"/> from <see cref="Begin"/>, through any number of reservations and appends, to its commit.
/// </summary>
internal sealed class SubmissionQueue : IDisposable
{
    private const int DataStart = CommandRunner.AreaEnd;
    private const int CacheLine = 64;
    private const int PublishEvery = 32;

    private readonly Channel _channel;
    private readonly ChannelMemory _memory;
    private readonly BurstTimer _trimmer;
    private readonly int[] _dataStarts = new int[ChannelLayout.SubmissionSlots];
    private uint _head;
    private uint _tail;
    private uint _chainStart;
    private int _nextData = DataStart;

    public SubmissionQueue(Channel channel)
    {
        (_channel, _memory) = (channel, channel.Memory);
        _trimmer = new BurstTimer(() => new ValueTask<bool>(TryDiscardData()));
    }

    public Lock Lock { get; } = new();

    /// <summary>What to wait for after a failed reservation. Read it under the lock.</summary>
    public SubmissionSpace Space => new(_memory, _head);

    public bool IsDrained => Volatile.Read(ref _memory.Header.SubmissionHead) == Volatile.Read(ref _tail);

    public void Begin()
    {
        _head = Volatile.Read(ref _memory.Header.SubmissionHead);
        _chainStart = _tail;
        _trimmer.NoteUnused();

        // After the head was read: this keeps the failures of posted submissions from overrunning the completion ring.
        _channel.Completions.Pump();
    }

    /// <summary>
    /// Finds a slot and room for its data. The buffer is rewound whenever it is empty, so that few pages stay hot.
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
            if (isWrapped || _nextData + length <= ChannelLayout.Size)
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
        submission.ThreadId = CurrentProcess.ThreadId;
        Volatile.Write(ref _memory.Header.SubmissionTail, _tail);
        _channel.Socket.Attach(descriptors);
    }

    /// <summary>Submits something whose data, if any, is in place. Does nothing on a closed channel.</summary>
    public ValueTask SubmitAsync(Submission submission, bool blocking) => SubmitAsync<byte>(submission, null, blocking);

    /// <summary>Submits a command that is one struct.</summary>
    public async ValueTask SubmitAsync<T>(Submission submission, T? command, bool blocking, Descriptor? attached = null)
        where T : unmanaged
    {
        while (!_channel.IsClosed && !TrySubmit(submission, command, attached, out SubmissionSpace space))
            await _channel.WaitAsync(space, blocking, CancellationToken.None).ConfigureAwait(false);
    }

    public void Dispose()
    {
        _trimmer.Dispose();
        TryDiscardData();
    }

    private bool TrySubmit<T>(Submission submission, T? command, Descriptor? attached, out SubmissionSpace space)
        where T : unmanaged
    {
        lock (Lock)
        {
            Begin();
            space = Space;
            if (!TryReserve(Unsafe.SizeOf<T>(), out int address))
                return false;
            if (command is T value)
            {
                _memory.Mapping.At<T>(address) = value;
                submission.Address = (ulong)address;
            }
            Append(submission);
            if ((submission.Flags & SubmissionFlags.Attached) != 0)
                CommitAttached(attached is Descriptor descriptor ? [descriptor] : []);
            else
                Commit();
            return true;
        }
    }

    private bool TryDiscardData()
    {
        lock (Lock)
        {
            if (Volatile.Read(ref _memory.Header.SubmissionHead) != _tail)
                return false;

            // A multiple of every page size.
            const int FirstPage = (DataStart + ushort.MaxValue) & ~ushort.MaxValue;
            _memory.Mapping.Slice(FirstPage, ChannelLayout.Size - FirstPage).Discard();
            return true;
        }
    }

    private ref Submission Slot(uint position) => ref _memory.Mapping.At<Submission>(ChannelLayout.SubmissionAt(position));
}
