namespace Kdbus.Cli;

/// <summary>The program that <c>run</c> or <c>sandbox</c> starts, with its arguments.</summary>
internal static class CommandArgument
{
    private const string EndOfOptions = "--";

    public static Argument<string[]> Create(string description) =>
        new("command") { Description = description, Arity = ArgumentArity.OneOrMore };

    /// <summary>
    /// Inserts <c>--</c> before the program's name, so that none of its arguments is taken for one of our options.
    /// </summary>
    public static string[] InsertEndOfOptions(string[] words, Command command)
    {
        for (int i = 1; i < words.Length && words[i] != EndOfOptions; i++)
        {
            if (!words[i].StartsWith('-'))
                return [.. words[..i], EndOfOptions, .. words[i..]];
            if (command.Options.Any(option => option.Name == words[i] && option is not Option<bool>))
                i++;
        }
        return words;
    }

    public static string[] Read(ParseResult arguments, Argument<string[]> argument)
    {
        (string[] words, Command command) = (arguments.GetRequiredValue(argument), arguments.CommandResult.Command);
        if (!words[0].StartsWith('-'))
            return words;
        string[] known = [.. command.Options.Select(option => option.Name)];
        throw new IOException(
            $"{command.Name} has no option {words[0]}: it takes {string.Join(", ", known[..^1])} and {known[^1]}");
    }
}
