using System.Text;

namespace Kdbus.Cli.Reference;

/// <summary>The hidden command that prints the COMMANDS section of the man page, from the same texts as the help.</summary>
internal static class Manual
{
    private const string ExamplePrefix = "Example: ";

    public static Command Create(Command root)
    {
        var manual = new Command("__manual") { Hidden = true };
        manual.SetAction(_ =>
        {
            foreach (string line in root.Subcommands.Where(command => !command.Hidden).SelectMany(Describe))
                StandardOutput.WriteLine(line);
        });
        return manual;
    }

    private static IEnumerable<string> Describe(Command command)
    {
        Argument[] arguments = [.. command.Arguments.Where(argument => !argument.Hidden)];
        Option[] options = [.. command.Options.Where(option => !option.Hidden)];
        string[] synopsis = ["kdbus", command.Name, .. options.Take(1).Select(_ => "[OPTIONS]"), .. arguments.Select(Synopsis)];
        yield return $".SS {Escape(string.Join(' ', synopsis))}";
        foreach (string line in (command.Description ?? "").Split('\n', StringSplitOptions.RemoveEmptyEntries))
        {
            yield return line.StartsWith(ExamplePrefix, StringComparison.Ordinal)
                ? $".PP\n{ExamplePrefix}\\fB{Escape(line[ExamplePrefix.Length..])}\\fR"
                : Escape(line);
        }
        foreach (Argument argument in arguments)
            yield return Entry($"\\fI{Escape(Synopsis(argument))}\\fR", argument);
        foreach (Option option in options)
        {
            string value = option.Arity.MaximumNumberOfValues == 0 || option.ValueType == typeof(bool) ? ""
                : $" \\fI{Escape(Bracketed(option.HelpName ?? "VALUE", option.Arity))}\\fR";
            yield return Entry($"\\fB{Escape(string.Join(", ", option.Aliases.Append(option.Name)))}\\fR{value}", option);
        }
    }

    private static string Entry(string label, Symbol symbol) => $".TP\n{label}\n{Escape(symbol.Description ?? "")}";

    private static string Synopsis(Argument argument) => Bracketed(
        argument.Name.ToUpperInvariant() + (argument.Arity.MaximumNumberOfValues > 1 ? "..." : ""), argument.Arity);

    private static string Bracketed(string name, ArgumentArity arity) => arity.MinimumNumberOfValues == 0 ? $"[{name}]" : name;

    /// <summary>Escapes text, so that roff neither takes it for a request nor curls the quotes and dashes of examples.</summary>
    private static string Escape(string text) => new StringBuilder(text)
        .Replace("\\", "\\e").Replace("-", "\\-").Replace("'", "\\(aq").Replace("\"", "\\(dq").Replace('\n', ' ')
        .Insert(0, text.StartsWith('.') ? "\\&" : "").ToString();
}
