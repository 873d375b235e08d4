using System.Globalization;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>D-Bus numbers of every width, and their text as C reads and prints it.</summary>
internal static class DBusNumbers
{
    public static void WriteNumber(this DBusWriter writer, byte type, ulong bits)
    {
        int size = DBusSignature.FixedSizeOf(type);
        writer.Align(size);
        for (int i = 0; i < size; i++)
            writer.WriteByte((byte)(bits >> (8 * i)));
    }

    /// <summary>Reads a number of any fixed-size type. A double is returned as its bits.</summary>
    public static Int128 ReadNumber(this ref DBusReader reader, byte type, bool isBigEndian)
    {
        int size = DBusSignature.FixedSizeOf(type);
        reader.Align(size);
        Int128 value = 0;
        for (int i = 0; i < size; i++)
            value |= (Int128)reader.ReadByte() << (8 * (isBigEndian ? size - 1 - i : i));
        return value > RangeOf(type).Max ? value - (Int128.One << (8 * size)) : value;
    }

    public static (Int128 Min, Int128 Max) RangeOf(byte type)
    {
        Int128 count = Int128.One << (8 * DBusSignature.FixedSizeOf(type));
        return (char)type is 'n' or 'i' or 'x' ? (-count / 2, (count / 2) - 1) : (0, count - 1);
    }

    /// <summary>
    /// Parses an integer, in decimal or with one of the prefixes 0x, 0b, 0o and 0. Returns null if it is not valid.
    /// </summary>
    public static Int128? ParseInteger(ReadOnlySpan<char> text)
    {
        text = WithoutSign(text, out bool isNegative);
        (int radix, int prefix) = text switch
        {
            ['0', 'x' or 'X', ..] => (16, 2),
            ['0', 'b' or 'B', ..] => (2, 2),
            ['0', 'o' or 'O', ..] => (8, 2),
            ['0', ..] => (8, 0),
            _ => (10, 0),
        };
        Int128 value = 0;
        foreach (char c in text[prefix..])
        {
            int digit = "0123456789abcdef".AsSpan(0, radix).IndexOf(char.ToLowerInvariant(c));
            if (digit < 0 || value > ulong.MaxValue)
                return null;
            value = (value * radix) + digit;
        }
        return text.Length == prefix ? null : isNegative ? -value : value;
    }

    public static double? ParseDouble(string text)
    {
        const NumberStyles Unsigned = NumberStyles.AllowDecimalPoint | NumberStyles.AllowExponent;
        double? magnitude = WithoutSign(text, out bool isNegative).ToString().ToLowerInvariant() switch
        {
            "inf" or "infinity" => double.PositiveInfinity,
            "nan" => double.NaN,
            ['0', 'x', .. string digits] => ParseHexadecimal(digits),
            string digits =>
                double.TryParse(digits, Unsigned, CultureInfo.InvariantCulture, out double value) && double.IsFinite(value)
                    ? value
                    : null,
        };
        return magnitude is null ? null : double.CopySign(magnitude.Value, isNegative ? -1 : 1);
    }

    /// <summary>Formats a double as <c>%g</c> does.</summary>
    public static string Format(double value) => double.IsFinite(value)
        ? value.ToString("g6", CultureInfo.InvariantCulture)
        : (double.IsNegative(value) ? "-" : "") + (double.IsNaN(value) ? "nan" : "inf");

    /// <summary>Parses the part of a hexadecimal float after its prefix, such as the <c>1.8p3</c> of <c>0x1.8p3</c>.</summary>
    private static double? ParseHexadecimal(string text)
    {
        string[] parts = text.Split('p', 2);
        string[] digits = parts[0].Split('.', 2);
        short exponent = 0;
        if (ParseInteger($"0x{string.Concat(digits)}") is not Int128 mantissa
            || (parts is [_, string power] && !short.TryParse(power, CultureInfo.InvariantCulture, out exponent)))
        {
            return null;
        }
        double value = double.ScaleB((double)mantissa, exponent - (digits is [_, string fraction] ? 4 * fraction.Length : 0));
        return double.IsFinite(value) ? value : null;
    }

    private static ReadOnlySpan<char> WithoutSign(ReadOnlySpan<char> text, out bool isNegative)
    {
        text = text.TrimStart();
        isNegative = text.StartsWith('-');
        return text is ['-' or '+', ..] ? text[1..] : text;
    }
}
