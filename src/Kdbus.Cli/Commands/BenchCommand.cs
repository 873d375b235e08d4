using Kdbus.Cli.Bench;

namespace Kdbus.Cli;

/// <summary><c>kdbus bench</c></summary>
internal static class BenchCommand
{
    private static readonly Option<string> Only = new("--only")
    {
        Description = "Measure only the figures whose names contain this text.",
        HelpName = "TEXT",
    };

    public static Command Create()
    {
        var command = new Command("bench", "Measure this machine, with real separate processes.\nExample: kdbus bench --json")
        {
            JsonOutput.Option,
            Only,
        };
        command.SetAction(Run);
        return command;
    }

    /// <summary>Creates the hidden command with which the benchmark starts its other processes.</summary>
    public static Command CreatePeer()
    {
        var role = new Argument<PeerRole>("role");
        var command = new Command(BenchPeer.CommandName) { role };
        command.Hidden = true;
        command.SetAction(arguments => BenchPeer.Play(arguments.GetValue(role)));
        return command;
    }

    private static void Run(ParseResult arguments)
    {
        List<Figure> figures = Benchmark.Measure(arguments.GetValue(Only) ?? "");
        if (figures.Count == 0)
            throw new IOException($"No figure has a name that contains '{arguments.GetValue(Only)}'");
        if (!arguments.GetValue(JsonOutput.Option))
        {
            figures.ForEach(figure => StandardOutput.WriteLine($"{figure.Name,-38}{figure.Value,16:#,0.###}"));
            return;
        }

        JsonOutput.PrintLine(json =>
        {
            json.WriteStartObject();
            figures.ForEach(figure => json.WriteNumber(figure.Name, Math.Round(figure.Value, 3)));
            json.WriteEndObject();
        });
    }
}
