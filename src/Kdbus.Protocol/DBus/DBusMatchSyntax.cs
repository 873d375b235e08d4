using System.Globalization;
using System.Text;

namespace Kdbus.Protocol.DBus;

/// <summary>Parses and formats the text of match rules.</summary>
internal static class DBusMatchSyntax
{
    public const int MaxRuleLength = 1024;

    private const int LastArgument = 63;

    private static readonly string[] TypeNames = ["", "method_call", "method_return", "error", "signal"];

    public static string NameOf(DBusMessageType type) => (int)type < TypeNames.Length ? TypeNames[(int)type] : $"{(int)type}";

    public static DBusMessageType? ParseType(string name) =>
        Array.IndexOf(TypeNames, name) is > 0 and int type ? (DBusMessageType)type : null;

    /// <summary>Parses a match rule. Returns what is wrong with the text, or null if it is valid.</summary>
    public static string? Parse(ReadOnlySpan<char> text, out DBusMatchRule rule)
    {
        rule = new DBusMatchRule();
        while (!(text = text.TrimStart(" \t\r\n")).IsEmpty)
        {
            int equals = text.IndexOf('=');
            if (equals < 0)
                return "Match rule has a key with no subsequent '=' character";
            string key = text[..equals].TrimEnd(" \t\r\n").ToString();
            text = text[(equals + 1)..];
            if (ReadValue(ref text) is not string value)
                return "Unbalanced quotation marks in match rule";
            if (Apply(rule, key, value) is string fault)
                return fault;
        }
        return null;
    }

    public static string Format(DBusMatchRule rule)
    {
        List<string> pairs = [];
        Add("type", rule.Type is DBusMessageType type ? Encoding.ASCII.GetBytes(NameOf(type)) : null);
        Add("interface", rule.Interface);
        Add("member", rule.Member);
        Add(rule.IsPathNamespace ? "path_namespace" : "path", rule.Path);
        Add("sender", rule.Sender);
        Add("destination", rule.Destination);
        Add("eavesdrop", rule.Eavesdrops ? [.. "true"u8] : null);
        foreach ((int index, ArgumentMatchKind kind, byte[] value) in rule.Arguments)
        {
            string suffix = kind == ArgumentMatchKind.Path ? "path" : kind == ArgumentMatchKind.Namespace ? "namespace" : "";
            Add($"arg{index}{suffix}", value);
        }
        return string.Join(',', pairs);

        void Add(string key, byte[]? value)
        {
            if (value is not null)
                pairs.Add($"{key}='{Encoding.UTF8.GetString(value).Replace("'", @"'\''", StringComparison.Ordinal)}'");
        }
    }

    /// <summary>
    /// Reads a value up to the next comma outside quotes, or returns null if a quote is left open. A backslash escapes a quote
    /// only outside quotes.
    /// </summary>
    private static string? ReadValue(ref ReadOnlySpan<char> text)
    {
        var value = new StringBuilder();
        bool isQuoted = false;
        int next = 0;
        for (; next < text.Length && (isQuoted || text[next] != ','); next++)
        {
            if (text[next] == '\'')
                isQuoted = !isQuoted;
            else if (isQuoted || text[next] != '\\' || next + 1 == text.Length)
                value.Append(text[next]);
            else
                value.Append(text[++next] == '\'' ? "'" : text.Slice(next - 1, 2));
        }
        text = text[Math.Min(next + 1, text.Length)..];
        return isQuoted ? null : value.ToString();
    }

    private static string? Apply(DBusMatchRule rule, string key, string text)
    {
        byte[] value = Encoding.UTF8.GetBytes(text);
        (bool isRepeated, bool isValid) = key switch
        {
            "type" => (rule.Type is not null, (rule.Type = ParseType(text)) is not null),
            "sender" => (rule.Sender is not null, DBusNames.IsBusName(rule.Sender = value)),
            "destination" => (rule.Destination is not null, DBusNames.IsBusName(rule.Destination = value)),
            "interface" => (rule.Interface is not null, DBusNames.IsInterface(rule.Interface = value)),
            "member" => (rule.Member is not null, DBusNames.IsMember(rule.Member = value)),
            "path" or "path_namespace" => (rule.Path is not null, DBusNames.IsPath(rule.Path = value)),
            "eavesdrop" => (false, (rule.Eavesdrops = text == "true") || text == "false"),
            _ => ApplyArgument(rule, key, value),
        };
        rule.IsPathNamespace |= key == "path_namespace";
        return isRepeated ? $"Key \"{key}\" is specified twice in match rule"
            : isValid ? null
            : $"Match rule has an unknown key, or an invalid value: {key}='{text}'";
    }

    private static (bool IsRepeated, bool IsValid) ApplyArgument(DBusMatchRule rule, string key, byte[] value)
    {
        (ArgumentMatchKind kind, string stem) =
            key == "arg0namespace" ? (ArgumentMatchKind.Namespace, "arg0")
            : key.EndsWith("path", StringComparison.Ordinal) ? (ArgumentMatchKind.Path, key[..^4])
            : (ArgumentMatchKind.Exact, key);
        if (!stem.StartsWith("arg", StringComparison.Ordinal)
            || !int.TryParse(stem.AsSpan(3), NumberStyles.None, CultureInfo.InvariantCulture, out int index)
            || index > LastArgument
            || (kind == ArgumentMatchKind.Namespace && !DBusNames.IsUniqueName(value) && NameSyntax.CountElements(value) == 0))
        {
            return (false, false);
        }

        bool isRepeated = Array.Exists(rule.Arguments, argument => argument.Index == index);
        rule.Arguments = [.. rule.Arguments.Append(new ArgumentMatch(index, kind, value)).OrderBy(argument => argument.Index)];
        return (isRepeated, true);
    }
}
