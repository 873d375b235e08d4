using Kdbus.Streams.Queues;

namespace Kdbus.Streams.Links;

/// <summary>The memory of a stream, as its publisher has it: the only writable mapping of a sealed memfd.</summary>
internal sealed class Arena
{
    private readonly StreamShape _shape;

    private Arena(StreamShape shape, SharedRange range) => (_shape, Range) = (shape, range);

    public SharedRange Range { get; }

    public BufferTable Buffers { get; } = new();

    public ref StreamStatistics Statistics => ref Range.Memory.At<StreamStatistics>(0);

    /// <summary>Creates an arena. The caller closes the memfd once the broker has it.</summary>
    public static Arena Create(StreamShape shape, string action, out Descriptor memfd)
    {
        BusException.ThrowIfFailed(Memfd.Create("kdbus-stream", shape.ArenaSize, out memfd), action);
        SharedRange? range = null;
        try
        {
            range = SharedRange.Map(memfd, shape.ArenaSize, Protection.ReadWrite, action);
            BusException.ThrowIfFailed(Memfd.AddSeals(memfd, Seals.OnlyMakerWrites), action);
            return new Arena(shape, range);
        }
        catch (BusException)
        {
            range?.Release();
            memfd.Close();
            throw;
        }
    }

    public Mapping Slice(int buffer, int length) => Range.Memory.Slice(_shape.OffsetOf(buffer), length);

    public int TakeBuffer()
    {
        int buffer = Buffers.Take();
        Statistics.UsedBytes = (ulong)(Buffers.Touched * _shape.Stride);
        return buffer;
    }

    /// <summary>Takes a buffer, and fills it from another arena.</summary>
    public int CopyFrom(Arena other, int source, int length)
    {
        int buffer = TakeBuffer();
        other.Slice(source, length).Span(0, length).CopyTo(Slice(buffer, length).Span(0, length));
        return buffer;
    }
}
