namespace Kdbus.Broker;

/// <summary>A memfd that the broker mapped writable and then sealed, so that everyone else can only read it.</summary>
internal sealed class PoolMemory : IPoolMemory
{
    private Mapping _mapping;

    private PoolMemory(Descriptor file, Mapping mapping) => (File, _mapping) = (file, mapping);

    /// <summary>Open until it is taken. The mapping alone keeps the memory.</summary>
    public Descriptor File { get; private set; }

    public static PoolMemory? TryCreate(long size) =>
        TryMapNew("kdbus-pool", size, Seals.FixedSize | Seals.FutureWrite, out Descriptor file, out Mapping mapping)
            ? new PoolMemory(file, mapping)
            : null;

    /// <summary>Makes a memfd, maps it writable, and then seals it.</summary>
    public static bool TryMapNew(string name, long size, Seals seals, out Descriptor file, out Mapping mapping)
    {
        mapping = default;
        if (!Memfd.Create(name, size, out file).Failed
            && !Mapping.OfFile(file, size, Protection.ReadWrite, out mapping).Failed
            && !Memfd.AddSeals(file, seals).Failed)
        {
            return true;
        }
        mapping.Unmap();
        file.Close();
        return false;
    }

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
