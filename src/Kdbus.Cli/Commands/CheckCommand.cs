using Kdbus.Broker.Configuration;
using PeerText = Kdbus.Protocol.PeerText;

namespace Kdbus.Cli;

/// <summary><c>kdbus check</c></summary>
internal static class CheckCommand
{
    private static readonly Argument<string> Subject = new("file")
    {
        Description = "A bus configuration, or one file whose name ends in .service.",
    };

    public static Command Create()
    {
        var command = new Command(
            "check",
            "List every problem in a bus configuration, its includes, its drop-ins and its service files. Exits with 1 if one "
            + "is an error.\nExample: kdbus check /usr/share/dbus-1/system.conf")
        {
            Subject,
            JsonOutput.Option,
        };
        command.SetAction(Run);
        return command;
    }

    private static int Run(ParseResult arguments)
    {
        string path = arguments.GetRequiredValue(Subject);
        if (path.Length == 0)
            throw new IOException("The name of the file to check is empty");
        var problems = new Problems();
        BusConfiguration read = ConfigurationReader.Check(path, problems);

        // Report each problem once, even if its file is included twice.
        List<Problem> found =
            [.. problems.All.Distinct().GroupBy(problem => problem.Origin.File).SelectMany(InOrderOfLines)];
        int errors = found.Count(IsError);
        string tally = $"{Count(errors, "error")}, {Count(found.Count - errors, "warning")}";
        bool asJson = arguments.GetValue(JsonOutput.Option);
        try
        {
            found.ForEach(asJson ? PrintJson : Print);
            if (errors == 0 && !asJson)
                StandardOutput.WriteLine(PeerText.Escape($"{path}: {tally} in {Describe(read)}"));
        }
        catch (OutputClosedException)
        {
            // Ignore the closed output: the exit code must still say whether there were errors.
        }
        if (errors > 0)
            Terminal.WriteLine($"{path}: {tally}");
        return errors > 0 ? 1 : 0;
    }

    private static IEnumerable<Problem> InOrderOfLines(IEnumerable<Problem> file) => file.OrderBy(problem => problem.Origin.Line);

    private static bool IsError(Problem problem) => problem.Severity != Severity.Warning;

    private static string LabelOf(Problem problem) => IsError(problem) ? "error" : "warning";

    private static string Count(int number, string noun) => $"{number} {noun}{(number == 1 ? "" : "s")}";

    private static string Describe(BusConfiguration read) =>
        $"{Count(read.Policy.Sum(section => section.Rules.Count), "rule")} and {Count(read.Services.Count, "service")}";

    private static void Print(Problem problem) =>
        StandardOutput.WriteLine(PeerText.Escape($"{problem.Origin}: {LabelOf(problem)}: {problem.Cause}"));

    private static void PrintJson(Problem problem) => JsonOutput.PrintLine(json =>
    {
        json.WriteStartObject();
        json.WriteString("file", problem.Origin.File);
        if (problem.Origin.Line == 0)
            json.WriteNull("line");
        else
            json.WriteNumber("line", problem.Origin.Line);
        json.WriteString("severity", LabelOf(problem));
        json.WriteBoolean("fatal", problem.IsFatal);
        json.WriteString("message", problem.Cause);
        json.WriteEndObject();
    });
}
