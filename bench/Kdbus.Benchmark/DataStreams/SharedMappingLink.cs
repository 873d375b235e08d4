using Microsoft.Win32.SafeHandles;

namespace Kdbus.Benchmark.DataStreams;

/// <summary>
/// The baseline of data streams: one bare shared mapping. Each direction has a counter, which the other end polls, a length, and
/// one buffer. The client's buffer holds a frame, and the service's a small answer.
/// </summary>
internal sealed class SharedMappingLink : ISampleLink
{
    private const int PageSize = 4096;

    private static readonly Direction Answers = new(Counter: 0, Length: 8, Buffer: 64);
    private static readonly Direction Samples = new(Counter: 1024, Length: 1032, Buffer: PageSize);

    private readonly Mapping _mapping;
    private readonly Direction _outgoing;
    private readonly Direction _incoming;
    private long _published;
    private long _received;

    private SharedMappingLink(SafeFileHandle file, Direction outgoing, Direction incoming)
    {
        var descriptor = new Descriptor((int)file.DangerousGetHandle());
        Mapping.OfFile(descriptor, RandomAccess.GetLength(file), Protection.ReadWrite, out _mapping).OrThrow("map a frame");
        (_outgoing, _incoming) = (outgoing, incoming);
    }

    public bool IsConnected => true;

    public static SafeFileHandle CreateFile(int maxSize)
    {
        Memfd.Create("kdbus-bench", Samples.Buffer + maxSize, out Descriptor memfd).OrThrow("make a memfd");
        return new SafeFileHandle(memfd.Number, ownsHandle: true);
    }

    public static SharedMappingLink OfClient(SafeFileHandle file) => new(file, Samples, Answers);

    public static SharedMappingLink OfService(SafeFileHandle file) => new(file, Answers, Samples);

    public Span<byte> Loan(int size)
    {
        _mapping.At<int>(_outgoing.Length) = size;
        return _mapping.Span(_outgoing.Buffer, size);
    }

    public void Publish() => Volatile.Write(ref _mapping.At<long>(_outgoing.Counter), ++_published);

    public ReadOnlySpan<byte> Receive()
    {
        for (BusyWait wait = default; Volatile.Read(ref _mapping.At<long>(_incoming.Counter)) == _received;)
            wait.Continue();
        return _mapping.Span(_incoming.Buffer, _mapping.At<int>(_incoming.Length));
    }

    public void Release() => _received++;

    public void Dispose() => _mapping.Unmap();

    /// <summary>Where the parts of one direction are in the mapping.</summary>
    private readonly record struct Direction(int Counter, int Length, int Buffer);
}
