using Kdbus.Memory;
using Kdbus.Messages;

namespace Kdbus.Lanes;

/// <summary>When the buffer of a received payload goes back to the peer.</summary>
internal enum BufferReturn
{
    /// <summary>Never, since the message was only peeked at.</summary>
    None,
    OnceCopied,

    /// <summary>When the message is disposed. Until then the peer's arena, which is charged to it, stands for our copy.</summary>
    AtEnd,
}

/// <summary>
/// The payload of a received message that lies in the peer's arena, where the peer could still change it. So it is copied, but
/// only when it is first read: no lock of the connection is held then, and a payload that is never read costs nothing.
/// </summary>
internal sealed class ArenaPayload : IDeferredPayload
{
    private readonly Lock _lock = new();
    private PeerArena? _source;
    private ArenaBuffer _buffer;
    private BufferReturn _return;
    private byte[]? _copy;

    public uint Length => _buffer.Length;

    /// <summary>The caller holds the lock of the <see cref="LaneSet"/>.</summary>
    public void Begin(PeerArena arena, in ArenaBuffer buffer, BufferReturn returned)
    {
        arena.BeginUse();
        if (returned != BufferReturn.None)
            arena.Take(buffer, isKept: returned == BufferReturn.AtEnd);

        // A thread may still be reading the message that was disposed before this one.
        lock (_lock)
            (_source, _buffer, _return) = (arena, buffer, returned);
    }

    public ReadOnlySpan<byte> Read()
    {
        lock (_lock)
            return (_copy ?? Fetch()).AsSpan(0, (int)_buffer.Length);
    }

    public void End()
    {
        lock (_lock)
        {
            LeaveSource();
            if (_copy is not null)
                CopyBuffers.Return(_copy);
            _copy = null;
        }
    }

    private byte[] Fetch()
    {
        ObjectDisposedException.ThrowIf(_source is null, typeof(Message));
        byte[] copy = CopyBuffers.Rent((int)_buffer.Length);
        _source.Read(_buffer).CopyTo(copy);
        if (_return != BufferReturn.AtEnd)
            LeaveSource();
        return _copy = copy;
    }

    private void LeaveSource()
    {
        if (_return != BufferReturn.None)
            _source?.Return(_buffer, wasKept: _return == BufferReturn.AtEnd);
        _source?.EndUse();
        _source = null;
    }
}
