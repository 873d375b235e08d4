using System.Globalization;
using System.Text;

namespace Kdbus.Protocol;

/// <summary>Makes text from a peer or a file safe to write to a log or a terminal.</summary>
internal static class PeerText
{
    /// <summary>Escapes every character that could start a new line, control a terminal or reorder the text around it.</summary>
    public static string Escape(string text)
    {
        if (!text.AsSpan().ContainsAnyExceptInRange(' ', '~'))
            return text;
        var escaped = new StringBuilder();
        for (int i = 0, length; i < text.Length; i += length)
        {
            length = char.IsSurrogatePair(text, i) ? 2 : 1;
            bool isUnsafe = IsUnsafe(char.GetUnicodeCategory(text, i));
            foreach (char c in text.AsSpan(i, length))
                _ = isUnsafe ? escaped.Append(CultureInfo.InvariantCulture, $"\\u{(int)c:x4}") : escaped.Append(c);
        }
        return escaped.ToString();
    }

    private static bool IsUnsafe(UnicodeCategory category) => category
        is UnicodeCategory.Control or UnicodeCategory.Format
        or UnicodeCategory.LineSeparator or UnicodeCategory.ParagraphSeparator;
}
