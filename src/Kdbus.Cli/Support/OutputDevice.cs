namespace Kdbus.Cli;

/// <summary>Text styles, with the numbers of their ANSI escape codes.</summary>
internal enum TextStyle
{
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

/// <summary>What standard output leads to.</summary>
internal static class OutputDevice
{
    public static bool IsTerminal { get; } = !Console.IsOutputRedirected;

    /// <summary>Whether it is a terminal that understands escape sequences.</summary>
    public static bool IsSmartTerminal { get; } = IsTerminal && Environment.GetEnvironmentVariable("TERM") != "dumb";

    public static (int Rows, int Columns) Size => new TerminalDevice(new Descriptor(1)).Size;

    private static bool UsesColor { get; } =
        IsSmartTerminal && string.IsNullOrEmpty(Environment.GetEnvironmentVariable("NO_COLOR"));

    public static string Styled(string text, TextStyle? style) =>
        UsesColor && style is not null ? $"\e[{(int)style}m{text}\e[0m" : text;
}
