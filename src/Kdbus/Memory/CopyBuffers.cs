using System.Numerics;
using System.Runtime.InteropServices;
using Kdbus.Events;

namespace Kdbus.Memory;

/// <summary>
/// The private buffers into which large payloads are copied. They are reused, since fresh pages cost more than the copy, and
/// freed once no payload of their size has come for a second. They are arrays, so that a span over one can never fault, and the
/// buffer of a message that is never disposed is collected.
/// </summary>
internal static class CopyBuffers
{
    private static readonly SizeClass?[] Classes = new SizeClass?[32];

    /// <summary>Rents a pinned array of at least this length, with any content.</summary>
    public static byte[] Rent(int length) => ClassFor(length).Rent(length);

    public static void Return(byte[] buffer) => ClassFor(buffer.Length).Return(buffer);

    private static Mapping MemoryOf(byte[] buffer) => new(Marshal.UnsafeAddrOfPinnedArrayElement(buffer, 0), buffer.Length);

    private static SizeClass ClassFor(int length)
    {
        int exponent = BitOperations.Log2((uint)length - 1) + 1;
        return Classes[exponent]
            ?? Interlocked.CompareExchange(ref Classes[exponent], new SizeClass(1 << exponent), null) ?? Classes[exponent]!;
    }

    [System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "It lasts as long as the process.")]
    private sealed class SizeClass
    {
        // More than this was needed only at a peak. Two buffers are kept whatever their size.
        private const int MaxSpareBytes = 16 << 20;

        private readonly int _size;
        private readonly Lock _lock = new();
        private readonly Stack<byte[]> _spares = new();
        private readonly BurstTimer _timer;

        public SizeClass(int size) => (_size, _timer) = (size, new BurstTimer(FreeSpares));

        public byte[] Rent(int length)
        {
            lock (_lock)
            {
                if (_spares.TryPop(out byte[]? spare))
                    return spare;
            }
            byte[] buffer = GC.AllocateUninitializedArray<byte>(_size, pinned: true);
            MemoryOf(buffer).Slice(0, length).Populate();
            return buffer;
        }

        public void Return(byte[] buffer)
        {
            bool isKept;
            lock (_lock)
            {
                if (isKept = _spares.Count < Math.Max(2, MaxSpareBytes / _size))
                    _spares.Push(buffer);
            }
            if (isKept)
                _timer.NoteBurst();
            else
                Free(buffer);
        }

        // The next collection may be far off, so the pages are given back now.
        private static void Free(byte[] buffer)
        {
            MemoryOf(buffer).DiscardPrivate();
            GC.KeepAlive(buffer);
        }

        private ValueTask<bool> FreeSpares()
        {
            byte[][] spares;
            lock (_lock)
            {
                spares = [.. _spares];
                _spares.Clear();
            }
            Array.ForEach(spares, Free);
            return new(true);
        }
    }
}
