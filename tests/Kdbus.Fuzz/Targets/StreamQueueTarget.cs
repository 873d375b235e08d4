using System.Runtime.InteropServices;

namespace Kdbus.Fuzz;

/// <summary>
/// One end of a data stream's queue, whose other end writes what it likes into the link. The first step's actor picks the depth.
/// </summary>
internal abstract class StreamQueueTarget : Target
{
    protected const int MaxDepth = 8;
    protected const byte WriteVerb = 0;

    private readonly Mapping _memory;

    protected StreamQueueTarget() =>
        Mapping.OfZeroes(LinkHeader.SizeFor(MaxDepth), Protection.ReadWrite, out _memory).OrThrow("map memory");

    public sealed override bool Run(byte[] input)
    {
        Step[] steps = [.. Step.Split(input)];
        if (steps is not [Step first, ..])
            return false;
        int depth = 1 + (first.Actor % MaxDepth);
        _memory.Span(0, (int)_memory.Length).Clear();
        return Play(steps, _memory.Slice(0, LinkHeader.SizeFor(depth)), depth);
    }

    public sealed override void Dispose()
    {
        _memory.Unmap();
        base.Dispose();
    }

    /// <summary>Returns the step in which the other end writes some words.</summary>
    protected static Step Write(long offset, params ulong[] words) =>
        new(0, WriteVerb, [.. words.SelectMany(BitConverter.GetBytes)], (uint)offset);

    protected static int OffsetOf(string field) => (int)Marshal.OffsetOf<LinkHeader>(field);

    protected static void Write(Step step, Mapping link) =>
        step.Bytes.AsSpan().TryCopyTo(link.Span(0, (int)link.Length)[(int)(step.Number % link.Length)..]);

    /// <summary>Returns whether samples passed, and the queue was not found corrupt.</summary>
    protected abstract bool Play(Step[] steps, Mapping link, int depth);
}
