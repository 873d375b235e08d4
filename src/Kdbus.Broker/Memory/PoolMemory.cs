using Kdbus.Core.Resources;

namespace Kdbus.Broker.Memory;

/// <summary>A memfd that the broker mapped writable and then sealed, so that everyone else can only read it.</summary>
internal sealed class PoolMemory : IPoolMemory
{
    private Mapping _mapping;

    private PoolMemory(Descriptor file, Mapping mapping) => (File, _mapping) = (file, mapping);

    /// <summary>The memfd, which is open until it is taken. The mapping alone keeps the memory alive.</summary>
    public Descriptor File { get; private set; }

    public static PoolMemory? TryCreate(long size) =>
        Memfd.TryMapNew("kdbus-pool", size, Seals.FixedSize | Seals.FutureWrite, out Descriptor file, out Mapping mapping)
            ? new PoolMemory(file, mapping)
            : null;

    public Span<byte> Span(long offset, int length) => _mapping.Span(offset, length);

    public Descriptor TakeFile()
    {
        Descriptor file = File;
        File = Descriptor.None;
        return file;
    }

    public void ExchangeMemoryWith(PoolMemory other) => (_mapping, other._mapping) = (other._mapping, _mapping);

    public void Dispose()
    {
        TakeFile().Close();
        _mapping.Unmap();
        _mapping = default;
    }
}
