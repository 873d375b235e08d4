using System.Globalization;
using System.Text;
using System.Text.Unicode;

namespace Kdbus.Protocol.DBus;

/// <summary>One server address, <c>transport:key=value,key=value</c>. The values are held unescaped.</summary>
internal sealed record DBusAddress(string Transport, IReadOnlyDictionary<string, string> Parameters)
{
    /// <summary>The Unix socket to connect to, with a NUL before an abstract name; null for any other address.</summary>
    public string? SocketPath => Transport != "unix" ? null
        : Parameters.TryGetValue("abstract", out string? name) ? $"\0{name}"
        : Parameters.GetValueOrDefault("path");

    public static string OfUnixPath(string path) => $"unix:path={Escape(path)}";

    public static string OfAbstractName(string name) => $"unix:abstract={Escape(name)}";

    /// <summary>Reads addresses that are separated by semicolons.</summary>
    /// <exception cref="FormatException">The text is not a valid list of addresses. The message says why.</exception>
    public static List<DBusAddress> ParseList(string text)
    {
        List<DBusAddress> addresses = [];
        foreach (string entry in text.Split(';', StringSplitOptions.RemoveEmptyEntries))
            addresses.Add(Parse(entry));
        return addresses.Count > 0 ? addresses : throw new FormatException("the address is empty");
    }

    private static DBusAddress Parse(string text)
    {
        if (text.Split(':', 2) is not [{ Length: > 0 } transport, string pairs])
            throw new FormatException("an address starts with a transport and a colon, as in unix:path=/run/bus");
        Dictionary<string, string> parameters = [];
        foreach (string pair in pairs.Split(',', StringSplitOptions.RemoveEmptyEntries))
        {
            if (pair.Split('=', 2) is not [{ Length: > 0 } key, { Length: > 0 } value])
                throw new FormatException($"\"{pair}\" is not of the form key=value");
            if (!parameters.TryAdd(key, Unescape(value)))
                throw new FormatException($"{key} is given twice");
        }
        return new DBusAddress(transport, parameters);
    }

    private static bool IsPlain(char c) => char.IsAsciiLetterOrDigit(c) || c is '-' or '_' or '/' or '.' or '\\' or '*';

    private static string Escape(string value)
    {
        var escaped = new StringBuilder();
        foreach (byte next in Encoding.UTF8.GetBytes(value))
            _ = IsPlain((char)next) ? escaped.Append((char)next) : escaped.Append(CultureInfo.InvariantCulture, $"%{next:x2}");
        return escaped.ToString();
    }

    private static string Unescape(string value)
    {
        byte[] bytes = new byte[value.Length];
        int length = 0;
        for (int i = 0; i < value.Length; i++)
        {
            if (IsPlain(value[i]))
            {
                bytes[length++] = (byte)value[i];
                continue;
            }
            if (value[i] != '%')
                throw new FormatException($"\"{value}\" must be escaped, as in \"{Escape(value)}\"");
            if (i + 2 >= value.Length || !char.IsAsciiHexDigit(value[i + 1]) || !char.IsAsciiHexDigit(value[i + 2]))
                throw new FormatException($"a % in \"{value}\" is not followed by two hexadecimal digits");
            bytes[length++] = Convert.FromHexString(value.AsSpan(i + 1, 2))[0];
            i += 2;
        }
        ReadOnlySpan<byte> text = bytes.AsSpan(0, length);
        return Utf8.IsValid(text) && !text.Contains((byte)0)
            ? Encoding.UTF8.GetString(text)
            : throw new FormatException($"\"{value}\" does not stand for UTF-8 text without NULs");
    }
}
