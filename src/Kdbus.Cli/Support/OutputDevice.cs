namespace Kdbus.Cli;

/// <summary>What standard output leads to.</summary>
internal static class OutputDevice
{
    public static bool IsTerminal { get; } = !Console.IsOutputRedirected;

    public static bool UsesColor { get; } = IsTerminal && string.IsNullOrEmpty(Environment.GetEnvironmentVariable("NO_COLOR"))
        && Environment.GetEnvironmentVariable("TERM") != "dumb";
}
