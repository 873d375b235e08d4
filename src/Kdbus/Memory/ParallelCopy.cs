namespace Kdbus.Memory;

internal static class ParallelCopy
{
    public static void Copy(ReadOnlySpan<byte> source, Mapping target) => source.CopyTo(target.Span(0, source.Length));
}
