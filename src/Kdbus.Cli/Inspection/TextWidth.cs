using System.Globalization;
using System.Text;

namespace Kdbus.Cli.Inspection;

/// <summary>
/// Measures the cells that escaped text takes on a terminal. Only the main blocks of wide characters are known.
/// </summary>
internal static class TextWidth
{
    public static int Of(string text)
    {
        int width = 0;
        foreach (Rune rune in text.EnumerateRunes())
            width += Of(rune);
        return width;
    }

    /// <summary>Cuts text to a width, and marks the cut with a '>'.</summary>
    public static string Cut(string text, int width)
    {
        if (Of(text) <= width)
            return text;
        int length = 0;
        foreach (Rune rune in text.EnumerateRunes())
        {
            if ((width -= Of(rune)) < 1)
                break;
            length += rune.Utf16SequenceLength;
        }
        return $"{text[..length]}>";
    }

    private static int Of(Rune rune) => rune.Value switch
    {
        _ when Rune.GetUnicodeCategory(rune) is UnicodeCategory.NonSpacingMark or UnicodeCategory.EnclosingMark => 0,
        (>= 0x1100 and <= 0x115F) or (>= 0x2E80 and <= 0xA4CF) or (>= 0xAC00 and <= 0xD7A3) or (>= 0xF900 and <= 0xFAFF)
            or (>= 0xFF01 and <= 0xFF60) or (>= 0x1F300 and <= 0x1FAFF) or (>= 0x20000 and <= 0x3FFFD) => 2,
        _ => 1,
    };
}
