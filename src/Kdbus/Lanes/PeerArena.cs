namespace Kdbus.Lanes;

/// <summary>The arena that the peer writes. It stays mapped after its lane has ended, until no message needs it.</summary>
/// <param name="lane">The lane, in whose memory buffers are returned.</param>
/// <param name="file">A mapping of the peer's whole memfd, which this takes over.</param>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "It outlasts its owner: see Retire.")]
internal sealed class PeerArena(Lane lane, Mapping file)
{
    private readonly Mapping _memory = file.Slice(ArenaLayout.Start, file.Length - ArenaLayout.Start);
    private readonly ArenaTimer _timer = new(lane);

    // The lane counts as one user. The lock of the lane set guards the flag, and all that adds a user.
    private int _users = 1;
    private bool _isRetired;

    ~PeerArena()
    {
        if (_users > 0)
            file.Unmap();
    }

    /// <summary>Whether a buffer that the peer names is one that an honest peer could have sent.</summary>
    public bool Holds(in ArenaBuffer buffer) =>
        buffer.Length > LaneLayout.MaxPayloadSize && _memory.Contains(buffer.Offset, buffer.Length);

    /// <summary>Keeps a buffer readable until <see cref="EndUse"/>. False if the connection is disposed.</summary>
    public bool TryBeginUse(in ArenaBuffer buffer)
    {
        if (_isRetired)
            return false;
        Interlocked.Increment(ref _users);
        _timer.NoteUse(buffer);
        return true;
    }

    public ReadOnlySpan<byte> Read(in ArenaBuffer buffer) => _memory.Span(buffer.Offset, (int)buffer.Length);

    /// <summary>Lets the peer use a buffer again.</summary>
    public void Return(in ArenaBuffer buffer)
    {
        Volatile.Write(ref lane.OwnMemory.At<uint>(ArenaLayout.ReturnedAt(buffer.Ticket)), buffer.Ticket);
        GC.KeepAlive(lane);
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
