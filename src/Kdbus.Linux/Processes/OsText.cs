using System.Buffers;
using System.Text;

namespace Kdbus.Linux;

/// <summary>
/// Preserves arguments and environment values that are not valid UTF-8, which the runtime would replace. Each invalid byte is
/// kept as a lone surrogate, so that a command we run gets exactly the bytes that we got.
/// </summary>
internal static class OsText
{
    private const int EscapeBase = 0xDC00;

    public static string[] RestoreArguments(string[] arguments) =>
        arguments.Any(argument => argument.Contains('\uFFFD')) ? ReadList("/proc/self/cmdline")[^arguments.Length..] : arguments;

    /// <summary>Returns a copy of the environment that this process started with, to be changed for a child.</summary>
    public static Dictionary<string, string> CopyEnvironment()
    {
        var variables = Environment.GetEnvironmentVariables().Cast<System.Collections.DictionaryEntry>()
            .ToDictionary(variable => (string)variable.Key, variable => (string?)variable.Value ?? "");
        if (!variables.Any(variable => $"{variable.Key}{variable.Value}".Contains('\uFFFD')))
            return variables;
        return ReadList("/proc/self/environ").Select(entry => entry.Split('=', 2)).Where(pair => pair.Length == 2)
            .DistinctBy(pair => pair[0]).ToDictionary(pair => pair[0], pair => pair[1]);
    }

    public static byte[] Encode(ReadOnlySpan<char> text)
    {
        List<byte> bytes = [];
        Span<byte> encoded = stackalloc byte[4];
        for (int length; !text.IsEmpty; text = text[length..])
        {
            bool isEscape = Rune.DecodeFromUtf16(text, out Rune rune, out length) != OperationStatus.Done;
            bytes.AddRange(isEscape ? [(byte)text[0]] : encoded[..rune.EncodeToUtf8(encoded)]);
        }
        return [.. bytes];
    }

    private static string Decode(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder();
        while (!bytes.IsEmpty)
        {
            bool isValid = Rune.DecodeFromUtf8(bytes, out Rune rune, out int length) == OperationStatus.Done;
            text.Append(isValid ? rune.ToString() : $"{(char)(EscapeBase + bytes[0])}");
            bytes = bytes[(isValid ? length : 1)..];
        }
        return text.ToString();
    }

    private static string[] ReadList(string path)
    {
        ReadOnlySpan<byte> bytes = File.ReadAllBytes(path);
        List<string> entries = [];
        foreach (Range entry in bytes[..^1].Split((byte)0))
            entries.Add(Decode(bytes[entry]));
        return [.. entries];
    }
}
