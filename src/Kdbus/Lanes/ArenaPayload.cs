using Kdbus.Memory;
using Kdbus.Messages;

namespace Kdbus.Lanes;

/// <summary>
/// The payload of a received message that lies in the peer's arena, where the peer could still change it. So it is copied, but
/// only when it is first read: no lock of the connection is held then, and a payload that is never read costs nothing.
/// </summary>
internal sealed class ArenaPayload : IDeferredPayload
{
    private readonly Lock _lock = new();
    private PeerArena? _source;
    private ArenaBuffer _buffer;
    private bool _returnsBuffer;
    private byte[]? _copy;

    /// <summary>The caller holds the lock of the <see cref="LaneSet"/>.</summary>
    public void Begin(PeerArena arena, in ArenaBuffer buffer, bool returnsBuffer) =>
        (_source, _buffer, _returnsBuffer) = (arena.TryBeginUse(buffer) ? arena : null, buffer, returnsBuffer);

    public ReadOnlySpan<byte> Read()
    {
        lock (_lock)
        {
            Fetch();
            ObjectDisposedException.ThrowIf(_copy is null, typeof(Message));
            return _copy.AsSpan(0, (int)_buffer.Length);
        }
    }

    /// <summary>Makes the copy, unless that is done. The caller holds our lock, or is the only one who knows of us.</summary>
    public void Fetch()
    {
        if (_source is null)
            return;
        byte[] copy = CopyBuffers.Rent((int)_buffer.Length);
        _source.Read(_buffer).CopyTo(copy);
        _copy = copy;
        LeaveSource();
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

    private void LeaveSource()
    {
        if (_returnsBuffer)
            _source?.Return(_buffer);
        _source?.EndUse();
        _source = null;
    }
}
