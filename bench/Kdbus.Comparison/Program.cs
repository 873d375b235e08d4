using System.CommandLine;
using Kdbus.Benchmark.DataStreams;
using Kdbus.Comparison;
using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Iceoryx;
using Kdbus.Comparison.Running;

if (args is [EchoPeer.CommandName, string role, string contender, string folder])
{
    EchoPeer.Run(Enum.Parse<EchoRole>(role), Lineup.All.Single(candidate => candidate.Name == contender), folder);
    return 0;
}
if (args is [IceoryxPeer.ClientCommand])
{
    IceoryxPeer.RunClient();
    return 0;
}
if (args is [IceoryxPeer.ServiceCommand, string transport, string mode])
{
    IceoryxPeer.RunService(Enum.Parse<Transport>(transport), Enum.Parse<WaitMode>(mode));
    return 0;
}

var parts = new Argument<Part[]>("parts") { Description = "What to measure.", DefaultValueFactory = _ => Enum.GetValues<Part>() };
var quick = new Option<bool>("--quick") { Description = "Try it: one short round, with cold code. Writes no docs." };
var kdbus = new Option<string>("--kdbus") { Description = "The kdbus executable.", DefaultValueFactory = _ => "out/kdbus" };
var root = new Option<string>("--root")
{
    Description = "The folder that holds README.md and docs.",
    DefaultValueFactory = _ => ".",
};
var loadTests = new Option<string>("--load-tests")
{
    Description = "Measure nothing, and take the figures from this output of the flood and crowd tests.",
};
var command = new RootCommand("Measure Kdbus.NET and its rivals, and write the figures into the docs.")
{
    parts,
    quick,
    kdbus,
    root,
    loadTests,
};
command.SetAction((arguments, stop) => Task.Run(() => Run(arguments, stop)));
return await command.Parse(args).InvokeAsync();

int Run(ParseResult arguments, CancellationToken stop)
{
    try
    {
        string kdbusPath = Path.GetFullPath(arguments.GetRequiredValue(kdbus));
        var writer = new FigureWriter(arguments.GetRequiredValue(root), kdbusPath, arguments.GetValue(quick), stop);
        if (arguments.GetValue(loadTests) is string log)
            writer.CopyLoadTests(log);
        else
            Array.ForEach(arguments.GetRequiredValue(parts), writer.Measure);
        return 0;
    }
    catch (Exception error) when (error is IOException or UnauthorizedAccessException or OperationCanceledException)
    {
        Console.Error.WriteLine(stop.IsCancellationRequested ? "Interrupted." : error.Message);
        return 1;
    }
}
