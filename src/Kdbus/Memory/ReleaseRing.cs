using System.Runtime.CompilerServices;
using Kdbus.Receiving;
using Kdbus.Transport;

namespace Kdbus.Memory;

/// <summary>
/// Tells the broker which slices of the pool are free. It never waits: a release that finds the ring full is kept, and the event
/// loop writes it later. The caller holds the lock of the <see cref="Inbox"/>.
/// </summary>
internal sealed class ReleaseRing(Channel channel)
{
    private readonly ChannelMemory _memory = channel.Memory;
    private readonly Queue<long> _overflow = new();
    private uint _tail;
    private uint _seenHead;

    /// <summary>
    /// Releases a slice. Returns true if this began an overflow; the caller must then arrange for <see cref="TryFlush"/> to run
    /// until it succeeds.
    /// </summary>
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

    /// <summary>
    /// Writes the overflow to the ring, and returns whether all of it fitted. If not, the broker has been told to make room.
    /// </summary>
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
