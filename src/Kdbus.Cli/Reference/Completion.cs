namespace Kdbus.Cli.Reference;

/// <summary>The hidden command behind the completion scripts of the shells.</summary>
internal static class Completion
{
    public static Command Create(Command root)
    {
        var words = new Argument<string[]>("words") { Description = "The words between kdbus and the one being typed." };
        var command = new Command("__complete") { words };
        command.Hidden = true;
        command.SetAction(arguments =>
        {
            foreach ((string word, string? description) in Candidates(root, arguments.GetValue(words) ?? []))
                StandardOutput.WriteLine($"{word}:{description?.Split('\n')[0]}");
        });
        return command;
    }

    /// <summary>Returns the words that could come next. If there are none, the shell offers files.</summary>
    private static IEnumerable<(string Word, string? Description)> Candidates(Command root, string[] words)
    {
        Command? command = words is [string name, ..] ? root.Subcommands.FirstOrDefault(each => each.Name == name) : root;
        if (command is null)
            return [];
        Option[] options = [.. command.Options.Union(root.Options.Where(option => option.Recursive))];
        if (options.FirstOrDefault(option => option.Name == words.LastOrDefault()) is { Arity.MinimumNumberOfValues: > 0 } open)
            return open.HelpName?.Split('|') is { Length: > 1 } choices ? choices.Select(word => (word, (string?)null)) : [];
        return command.Subcommands.Concat<Symbol>(options).Where(each => !each.Hidden)
            .Select(each => (each.Name, each.Description));
    }
}
