using System.CommandLine.Parsing;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>The words of a command line that are not options.</summary>
internal static class Operands
{
    /// <summary>
    /// Returns the operands, and refuses any that looks like a misspelt option, which the parser lets through. Before <c>--</c>,
    /// only a number may start with '-'.
    /// </summary>
    public static string[] From(ParseResult arguments, Argument<string[]> operands)
    {
        string[] words = arguments.GetValue(operands) ?? [];
        int protectedCount = arguments.Tokens.SkipWhile(token => token.Type != TokenType.DoubleDash).Skip(1).Count();
        foreach (string word in words.SkipLast(protectedCount))
        {
            if (word is ['-', _, ..] && DBusNumbers.ParseDouble(word) is null && DBusNumbers.ParseInteger(word) is null)
                throw new IOException($"Unknown option '{word}'. If it is an argument, put -- before it");
        }
        return words;
    }

    public static string CheckBusName(string name) => DBusNames.IsBusName(OsText.Encode(name))
        ? name
        : throw new IOException($"'{name}' is neither a name such as com.example.Echo nor a unique name such as :1.42");
}
