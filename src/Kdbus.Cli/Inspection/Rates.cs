using Kdbus.Protocol.Native;

namespace Kdbus.Cli.Inspection;

/// <summary>Turns two readings of a counter into a rate per second.</summary>
internal static class Rates
{
    public static TrafficCounts Of(TrafficCounts before, TrafficCounts after, double seconds) =>
        new(Of(before.Messages, after.Messages, seconds), Of(before.Bytes, after.Bytes, seconds));

    /// <summary>
    /// Rounds up, so that any sender shows. The count of a lane or a stream is reported by the peer itself, and may even go down.
    /// </summary>
    private static ulong Of(ulong before, ulong after, double seconds) =>
        after > before ? (ulong)Math.Min(Math.Ceiling((after - before) / seconds), 1e15) : 0;
}
