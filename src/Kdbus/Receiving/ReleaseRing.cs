using System.Runtime.CompilerServices;
using Kdbus.Transport;

namespace Kdbus.Receiving;

/// <summary>
/// Tells the broker which slices of the pool are free. It never waits: what finds the ring full is kept, and written by the
/// event loop. The caller holds the lock of the <see cref="Inbox"/>.
/// </summary>
internal sealed class ReleaseRing(Channel channel)
{
    private readonly ChannelMemory _memory = channel.Memory;
    private readonly Queue<long> _overflow = new();
    private uint _tail;
    private uint _seenHead;

    /// <summary>True if this has begun an overflow, for which the caller must see to <see cref="TryFlush"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Release(long offset)
    {
        if (_overflow.Count == 0 && TryWrite(offset))
            return false;
        bool hasBegun = _overflow.Count == 0;
        _overflow.Enqueue(offset);
        TryFlush();
        return hasBegun;
    }

    /// <summary>Whether nothing is left over. If something is, the broker is on its way to make room.</summary>
    public bool TryFlush()
    {
        uint before = _tail;
        while (_overflow.TryPeek(out long offset) && TryWrite(offset))
            _overflow.Dequeue();
        if (_tail != before)
            channel.Socket.Ring();
        return _overflow.Count == 0;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryWrite(long offset)
    {
        if (_tail - _seenHead == ChannelLayout.ReleaseSlots
            && _tail - (_seenHead = Volatile.Read(ref _memory.Header.ReleaseHead)) == ChannelLayout.ReleaseSlots)
        {
            return false;
        }
        _memory.Mapping.At<long>(ChannelLayout.ReleaseAt(_tail)) = offset;
        Volatile.Write(ref _memory.Header.ReleaseTail, ++_tail);
        return true;
    }
}
