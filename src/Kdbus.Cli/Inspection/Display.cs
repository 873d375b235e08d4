using System.Globalization;

namespace Kdbus.Cli.Inspection;

/// <summary>How standard output wants things shown: rounded and styled for people, exact and plain for a pipe.</summary>
internal static class Display
{
    public const string Bold = "\e[1m";
    public const string Red = "\e[31m";
    public const string Yellow = "\e[33m";

    public static TerminalDevice Output { get; } = new(new Descriptor(1));

    public static bool IsTerminal => OutputDevice.IsTerminal;

    /// <summary>Whether escape sequences mean anything to it.</summary>
    public static bool IsSmartTerminal { get; } = IsTerminal && Environment.GetEnvironmentVariable("TERM") != "dumb";

    public static string Styled(string text, string? style) =>
        OutputDevice.UsesColor && style is not null ? $"{style}{text}\e[0m" : text;

    public static string? Exact(ulong? value) => value?.ToString(CultureInfo.InvariantCulture);

    public static string? Count(ulong? value) => Scaled(value, 1000, "kMGTPE");

    public static string? Bytes(ulong? value) => Scaled(value, 1024, "KMGTPE");

    public static string? Percent(ulong? value) => IsTerminal && value is not null ? $"{value}%" : Exact(value);

    /// <summary>Red for a queue that is about to refuse messages, yellow for one on its way there.</summary>
    public static string? StyleOf(Peer peer) => peer.QueuePercent switch { >= 90 => Red, >= 50 => Yellow, _ => null };

    private static string? Scaled(ulong? value, int step, string prefixes)
    {
        if (!IsTerminal || value is not ulong exact || exact < (ulong)step)
            return Exact(value);
        (double scaled, int prefix) = ((double)exact / step, 0);
        for (; scaled >= 999.5; prefix++)
            scaled /= step;
        return scaled.ToString(scaled < 99.95 ? "F1" : "F0", CultureInfo.InvariantCulture) + prefixes[prefix];
    }
}
