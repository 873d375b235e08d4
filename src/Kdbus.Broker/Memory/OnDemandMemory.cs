using Kdbus.Core.Resources;

namespace Kdbus.Broker.Memory;

/// <summary>A pool that no client reads. Most services are never started, so it is mapped only while messages wait.</summary>
internal sealed class OnDemandMemory(long size) : IPoolMemory
{
    private Mapping _memory;

    public bool TryMap() => _memory.IsMapped || !Mapping.OfZeroes(size, Protection.ReadWrite, out _memory).Failed;

    public Span<byte> Span(long offset, int length) => _memory.Span(offset, length);

    /// <summary>Unmaps the memory. It can be mapped again afterwards.</summary>
    public void Dispose()
    {
        _memory.Unmap();
        _memory = default;
    }
}
