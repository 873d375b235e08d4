using Kdbus.Benchmark;
using Kdbus.Benchmark.Busy;
using Kdbus.Benchmark.Probes;

namespace Kdbus.Cli;

/// <summary><c>kdbus bench</c></summary>
internal static class BenchCommand
{
    private const int MinKeyWidth = 38;
    private const string AllSettings = "all";

    private static readonly Option<string> Only = new("--only")
    {
        Description = "Measure only the figures whose names contain this text.",
        HelpName = "TEXT",
    };

    private static readonly Option<string> Busy = new("--busy")
    {
        Description = $"Instead, compare polling with sleeping while CPU time is scarce: {SettingNames}.",
        HelpName = "SETTING",
    };

    private static readonly Option<bool> Quick = new("--quick")
    {
        Description = "Take one sample of each figure, without warming up: a check that it runs, not a measurement.",
        Hidden = true,
    };

    private static string SettingNames =>
        $"{string.Join(", ", BusySetting.All.Select(setting => setting.Name))} or {AllSettings}";

    public static Command Create()
    {
        var command = new Command("bench", "Measure this machine, with real separate processes.\nExample: kdbus bench --json")
        {
            JsonOutput.Option,
            Only,
            Busy,
            Quick,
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
        command.SetAction(arguments => BenchPeer.Run(arguments.GetValue(role), Terminal.Log));
        return command;
    }

    private static BusySetting[] SettingsNamed(string name) =>
        Array.FindAll(BusySetting.All, setting => name == AllSettings || name == setting.Name) is [_, ..] settings
            ? settings
            : throw new IOException($"--busy needs {SettingNames}, not '{name}'");

    private static void Run(ParseResult arguments)
    {
        // The brokers that it starts inherit the limit.
        BrokerOptions.RaiseDescriptorLimit();
        var selection = new Selection(arguments.GetValue(Only) ?? "", arguments.GetValue(Quick));
        List<Figure> figures = arguments.GetValue(Busy) is string name
            ? [.. SettingsNamed(name).SelectMany(setting => BusySuite.Measure(setting, selection, Terminal.WriteLine))]
            : new BenchmarkSuite(selection).Measure();
        if (figures.Count == 0)
        {
            throw new IOException(
                selection.Filter == "" ? "Nothing was measured" : $"No figure has a name that contains '{selection.Filter}'");
        }
        if (!arguments.GetValue(JsonOutput.Option))
        {
            int width = Math.Max(MinKeyWidth, figures.Max(figure => figure.Key.Length));
            figures.ForEach(figure => StandardOutput.WriteLine($"{figure.Key.PadRight(width)}{figure.Value,16:#,0.###}"));
            return;
        }

        JsonOutput.PrintLine(json =>
        {
            json.WriteStartObject();
            figures.ForEach(figure => json.WriteNumber(figure.Key, Math.Round(figure.Value, 3)));
            json.WriteEndObject();
        });
    }
}
