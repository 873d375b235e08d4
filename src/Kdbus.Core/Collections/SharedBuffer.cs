using System.Numerics;

namespace Kdbus.Core.Collections;

/// <summary>A pinned buffer that several queues can hold at once. It returns to its pool when the last one releases it.</summary>
internal sealed class SharedBuffer(BufferPool pool, int size)
{
    private int _references;

    /// <summary>The bytes. They are pinned, because a write to a socket refers to its pieces by address.</summary>
    public byte[] Bytes { get; } = GC.AllocateUninitializedArray<byte>(size, pinned: true);

    public SharedBuffer Share()
    {
        _references++;
        return this;
    }

    public void Release()
    {
        if (--_references == 0)
            pool.Return(this);
    }
}

/// <summary>
/// Keeps buffers for reuse, in sizes that are powers of two. A fresh page costs more than many copies into a used one.
/// </summary>
internal sealed class BufferPool
{
    private const int MinSize = 4096;
    private const long MaxKeptBytes = 48 << 20;

    private readonly Stack<SharedBuffer>?[] _bySize = new Stack<SharedBuffer>[32];

    /// <summary>The bytes of all buffers that were made since the last <see cref="Clear"/>.</summary>
    public long AllocatedBytes { get; private set; }

    private long KeptBytes { get; set; }

    public SharedBuffer Rent(int atLeast)
    {
        int size = (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(atLeast, MinSize));
        if (_bySize[BitOperations.Log2((uint)size)] is { Count: > 0 } kept)
        {
            KeptBytes -= size;
            return kept.Pop().Share();
        }
        AllocatedBytes += size;
        return new SharedBuffer(this, size).Share();
    }

    public void Return(SharedBuffer buffer)
    {
        if (KeptBytes + buffer.Bytes.Length > MaxKeptBytes)
            return;
        KeptBytes += buffer.Bytes.Length;
        (_bySize[BitOperations.Log2((uint)buffer.Bytes.Length)] ??= []).Push(buffer);
    }

    /// <summary>Leaves the kept buffers to the garbage collector.</summary>
    public void Clear()
    {
        Array.Clear(_bySize);
        KeptBytes = AllocatedBytes = 0;
    }
}
