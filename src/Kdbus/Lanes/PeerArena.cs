namespace Kdbus.Lanes;

/// <summary>The arena that the peer writes. It stays mapped after its lane has ended, until no message needs it.</summary>
/// <param name="lane">The lane, in whose memory buffers are returned.</param>
/// <param name="file">A mapping of the peer's whole memfd, which this takes over.</param>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "It outlasts its owner: see Retire.")]
internal sealed class PeerArena(Lane lane, Mapping file)
{
    private readonly Mapping _memory = file.Slice(ArenaLayout.Start, file.Length - ArenaLayout.Start);
    private readonly ArenaTimer _timer = new(lane);

    // The lane counts as one user. The lock of the lane set guards setting the flag, and all that adds to a count.
    private int _users = 1;
    private volatile bool _isRetired;
    private long _takenBytes;
    private int _keptBuffers;

    ~PeerArena()
    {
        if (_users > 0)
            file.Unmap();
    }

    /// <summary>Whether a message keeps its buffer until it is disposed. The lane's slot must not be freed before that.</summary>
    public bool HasKeptBuffers => Volatile.Read(ref _keptBuffers) > 0;

    /// <summary>
    /// Whether a buffer that the peer names can be read, and is one that an honest peer could have sent. Such a peer has no more
    /// under way than its arena holds.
    /// </summary>
    public bool Holds(in ArenaBuffer buffer) =>
        !_isRetired && buffer.Length > LaneLayout.MaxPayloadSize && _memory.Contains(buffer.Offset, buffer.Length)
        && Volatile.Read(ref _takenBytes) + buffer.Length <= _memory.Length;

    /// <summary>Keeps the memory readable until <see cref="EndUse"/>.</summary>
    public void BeginUse() => Interlocked.Increment(ref _users);

    public ReadOnlySpan<byte> Read(in ArenaBuffer buffer) => _memory.Span(buffer.Offset, (int)buffer.Length);

    /// <summary>Notes that the record of a buffer leaves the ring, so that we have to <see cref="Return"/> the buffer.</summary>
    public void Take(in ArenaBuffer buffer, bool isKept)
    {
        Interlocked.Add(ref _takenBytes, buffer.Length);
        if (isKept)
            Interlocked.Increment(ref _keptBuffers);
        _timer.NoteUse(buffer);
    }

    /// <summary>Lets the peer use a buffer again.</summary>
    public void Return(in ArenaBuffer buffer, bool wasKept)
    {
        Interlocked.Add(ref _takenBytes, -buffer.Length);
        Volatile.Write(ref lane.OwnMemory.At<uint>(ArenaLayout.ReturnedAt(buffer.Ticket)), buffer.Ticket);
        if (wasKept && Interlocked.Decrement(ref _keptBuffers) == 0 && _isRetired)
            lane.Shed();
        GC.KeepAlive(lane);
    }

    /// <summary>Returns the buffer of a record that nobody wants.</summary>
    public void Drop(in ArenaBuffer buffer)
    {
        Take(buffer, isKept: false);
        Return(buffer, wasKept: false);
    }

    public void EndUse()
    {
        if (Interlocked.Decrement(ref _users) == 0)
            file.Unmap();
    }

    /// <summary>Ends the lane's own use.</summary>
    public void Retire()
    {
        if (_isRetired)
            return;
        _isRetired = true;
        _timer.Dispose();
        EndUse();
    }
}
