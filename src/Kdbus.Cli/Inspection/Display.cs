using System.Globalization;

namespace Kdbus.Cli.Inspection;

/// <summary>Formats figures: rounded on a terminal, exact for a pipe.</summary>
internal static class Display
{
    public static string? Exact(ulong? value) => value?.ToString(CultureInfo.InvariantCulture);

    public static string? Count(ulong? value) => Scaled(value, 1000, "kMGTPE");

    public static string? Bytes(ulong? value) => Scaled(value, 1024, "KMGTPE");

    public static string? Percent(ulong? value) => OutputDevice.IsTerminal && value is not null ? $"{value}%" : Exact(value);

    /// <summary>
    /// Returns red for a queue that is about to refuse messages, and yellow for one that is at least half full.
    /// </summary>
    public static TextStyle? StyleOf(Peer peer) =>
        peer.QueuePercent switch { >= 90 => TextStyle.Red, >= 50 => TextStyle.Yellow, _ => null };

    private static string? Scaled(ulong? value, int step, string prefixes)
    {
        if (!OutputDevice.IsTerminal || value is not ulong exact || exact < (ulong)step)
            return Exact(value);
        (double scaled, int prefix) = ((double)exact / step, 0);
        for (; scaled >= 999.5; prefix++)
            scaled /= step;
        return scaled.ToString(scaled < 99.95 ? "F1" : "F0", CultureInfo.InvariantCulture) + prefixes[prefix];
    }
}
