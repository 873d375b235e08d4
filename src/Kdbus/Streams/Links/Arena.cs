using Kdbus.Streams.Queues;
using Kdbus.Transport;

namespace Kdbus.Streams.Links;

/// <summary>The memory of a stream, as its publisher has it: the only writable mapping of a sealed memfd.</summary>
internal sealed class Arena : IDisposable
{
    private readonly StreamShape _shape;
    private readonly SafeFileHandle _memfd;

    private Arena(StreamShape shape, SharedRange range, SafeFileHandle memfd) => (_shape, Range, _memfd) = (shape, range, memfd);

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
            BusException.ThrowIfFailed(memfd.Duplicate(out Descriptor kept), action);
            return new Arena(shape, range, kept.ToHandle());
        }
        catch (BusException)
        {
            range?.Release();
            memfd.Close();
            throw;
        }
    }

    /// <summary>Creates an arena that nobody else gets, with enough buffers for the loans of a stream.</summary>
    public static Arena CreateUnshared(StreamShape shape, string action)
    {
        Arena arena = Create(shape with { MaxSubscribers = 0, History = 0 }, action, out Descriptor memfd);
        memfd.Close();
        return arena;
    }

    /// <summary>Keeps all later writes from the readers of the arena. Open loans keep their addresses and their bytes.</summary>
    public void HideLoans(string action) =>
        BusException.ThrowIfFailed(Range.Memory.ReplaceWithPrivateCopy(_memfd.AsDescriptor()), action);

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

    /// <summary>The memory stays mapped until the open loans have ended.</summary>
    public void Dispose()
    {
        _memfd.Dispose();
        Range.Release();
    }
}
