using System.Buffers;

namespace Kdbus.Protocol;

/// <summary>The syntax of well-known names, and of the labels that buses, endpoints and connections bear.</summary>
internal static class NameSyntax
{
    private static readonly SearchValues<byte> NameBytes =
        SearchValues.Create("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-."u8);

    public static bool IsWellKnownName(ReadOnlySpan<byte> name) =>
        name.Length <= AbiLimits.NameLength && CountElements(name) >= 2;

    /// <summary>Whether this is a well-known name whose last element is a lone <c>*</c>.</summary>
    public static bool IsWildcardName(ReadOnlySpan<byte> name) =>
        name.Length <= AbiLimits.NameLength && name.EndsWith(".*"u8) && CountElements(name[..^2]) >= 1;

    public static bool HasOnlyNameBytes(ReadOnlySpan<byte> text) => !text.ContainsAnyExcept(NameBytes);

    public static bool IsLabel(ReadOnlySpan<byte> label) =>
        !label.IsEmpty && !label.ContainsAnyExcept(NameBytes)
        && label[0] is not ((byte)'-' or (byte)'.') && label[^1] is not ((byte)'-' or (byte)'.');

    /// <summary>Returns the number of dot-separated elements, or 0 if one is malformed.</summary>
    public static int CountElements(ReadOnlySpan<byte> name)
    {
        if (name.ContainsAnyExcept(NameBytes))
            return 0;
        for (int count = 1; ; count++)
        {
            if (name.IsEmpty || name[0] == '.' || char.IsAsciiDigit((char)name[0]))
                return 0;
            int dot = name.IndexOf((byte)'.');
            if (dot < 0)
                return count;
            name = name[(dot + 1)..];
        }
    }
}
