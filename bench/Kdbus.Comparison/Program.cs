using System.CommandLine;
using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Reporting;
using Kdbus.Comparison.Running;

if (args is [Peer.CommandName, string role, string contender, string folder])
{
    Peer.Play(Enum.Parse<PeerRole>(role), Lineup.All.Single(candidate => candidate.Name == contender), folder);
    return 0;
}

var quick = new Option<bool>("--quick") { Description = "Try it: one short round, with cold code. Writes no docs." };
var kdbus = new Option<string>("--kdbus") { Description = "The kdbus executable.", DefaultValueFactory = _ => "out/kdbus" };
var docs = new Option<string>("--docs")
{
    Description = "The folder that holds performance.md.",
    DefaultValueFactory = _ => "docs",
};
var command = new RootCommand("Time an echo call on Kdbus.NET and its rivals, and write the figures into the docs.")
{
    quick,
    kdbus,
    docs,
};
command.SetAction((arguments, stop) => Task.Run(() => Run(arguments, stop)));
return await command.Parse(args).InvokeAsync();

int Run(ParseResult arguments, CancellationToken stop)
{
    try
    {
        bool isQuick = arguments.GetValue(quick);
        PerformancePage? page = isQuick ? null : PerformancePage.Open(arguments.GetRequiredValue(docs));
        Results results = Tournament.Run(isQuick ? Schedule.Quick : Schedule.Full, arguments.GetRequiredValue(kdbus), stop);
        string report = MarkdownReport.Write(results, Machine.Describe());
        Console.WriteLine(report);
        page?.Update(report, SvgChart.Draw(results));
        return 0;
    }
    catch (Exception error) when (error is IOException or UnauthorizedAccessException or OperationCanceledException)
    {
        Console.Error.WriteLine(stop.IsCancellationRequested ? "Interrupted." : error.Message);
        return 1;
    }
}
