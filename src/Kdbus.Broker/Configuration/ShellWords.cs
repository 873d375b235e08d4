using System.Text;

namespace Kdbus.Broker.Configuration;

/// <summary>Splits a command line by a shell's rules for quotes, backslashes and comments. Nothing is expanded.</summary>
internal static class ShellWords
{
    /// <summary>Adds the words of a line to a list. Returns what is wrong with the line, or null.</summary>
    public static string? Split(string line, List<string> words)
    {
        StringBuilder? word = null;
        char? quote = null;
        for (int i = 0; i < line.Length; i++)
        {
            char next = line[i];
            if (next == '\\' && quote != '\'')
            {
                if (++i == line.Length)
                    return "ends with a backslash";
                if (quote is not null && line[i] is not ('"' or '\\' or '$' or '`' or '\n'))
                    word!.Append('\\');
                if (line[i] != '\n')
                    (word ??= new()).Append(line[i]);
            }
            else if (next == quote || (quote is null && next is '"' or '\''))
            {
                quote = quote is null ? next : null;
                word ??= new();
            }
            else if (quote is null && next is ' ' or '\t' or '\n')
            {
                EndWord();
            }
            else if (word is null && next == '#')
            {
                i = line.IndexOf('\n', i) is >= 0 and int end ? end : line.Length;
            }
            else
            {
                (word ??= new()).Append(next);
            }
        }
        EndWord();
        return quote is null ? null : $"has a {quote} that is never closed";

        void EndWord()
        {
            if (word is not null)
                words.Add(word.ToString());
            word = null;
        }
    }
}
