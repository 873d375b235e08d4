using System.Diagnostics;
using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Reporting;
using Kdbus.Comparison.Running;
using Tmds.DBus.Protocol;

namespace Kdbus.Comparison.DBusLoads;

/// <summary>Runs each <see cref="DBusLoad"/> on a new bus of each D-Bus program, and makes a table of what it cost.</summary>
internal sealed class DBusLoadComparison(string kdbusPath, bool quick, CancellationToken stop)
{
    private const int IdleConnections = 1000;

    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(60);

    private static readonly (string Heading, Contender Contender)[] Buses =
        [("dbus-daemon", Lineup.DBusDaemon), ("dbus-broker", Lineup.DBusBroker), ("`kdbus daemon`", Lineup.KdbusDaemon)];

    private readonly Rounds _rounds = quick ? Rounds.Quick : new Rounds(WarmUp: 3, Timed: 5);
    private readonly TimeSpan _turn = TimeSpan.FromMilliseconds(quick ? 20 : 200);

    public string Run() => MarkdownTable.Write(
        ["Load", .. Buses.Select(bus => bus.Heading)],
        [
            .. DBusLoad.All.Select(Row),
            [$"Memory with {IdleConnections:N0} idle connections, KiB", .. Buses.Select(bus => IdleMemory(bus.Contender))],
        ]);

    private string[] Row(DBusLoad load)
    {
        using var workspaces = new DisposableStack();
        Cost[][] samples = Timing.InTurns(Array.ConvertAll(Buses, bus => Prepare(bus.Contender)), _rounds);
        return [load.Name, .. samples.Select(costs => $"{Median(costs, cost => cost.Wall)} / {Median(costs, cost => cost.Cpu)}")];

        Func<Cost> Prepare(Contender contender)
        {
            Workspace workspace = workspaces.Add(new Workspace(kdbusPath));
            Burst burst = Wait(contender, workspace, () =>
            {
                contender.StartBus(workspace);
                return load.PrepareAsync(contender, workspace);
            });
            return () => Wait(contender, workspace, () => TakeTurnAsync(burst, workspace.Bus));
        }

        static string Median(Cost[] costs, Converter<Cost, double> measure) =>
            Labels.Number(Statistics.Median<double>(Array.ConvertAll(costs, measure)));
    }

    private async Task<Cost> TakeTurnAsync(Burst burst, ProcessTree bus)
    {
        double cpuBefore = bus.CpuMicroseconds();
        var clock = Stopwatch.StartNew();
        int operations = 0;
        do
            operations += await burst();
        while (clock.Elapsed < _turn);
        return new Cost(clock.Elapsed.TotalMicroseconds / operations, (bus.CpuMicroseconds() - cpuBefore) / operations);
    }

    private string IdleMemory(Contender contender)
    {
        using var workspace = new Workspace(kdbusPath);
        return Wait(contender, workspace, async () =>
        {
            contender.StartBus(workspace);
            for (int i = 0; i < IdleConnections; i++)
                await DBusLoad.ConnectAsync(workspace);
            return Labels.Number(workspace.Bus.Kibibytes("RssAnon") + workspace.Bus.Kibibytes("RssShmem"));
        });
    }

    /// <summary>Runs a step to its end. If it fails or hangs, the error names the bus and has its log.</summary>
    private T Wait<T>(Contender contender, Workspace workspace, Func<Task<T>> step)
    {
        try
        {
            return step().WaitAsync(Timeout, stop).GetAwaiter().GetResult();
        }
        catch (Exception error) when (error is IOException or TimeoutException or DBusExceptionBase)
        {
            throw workspace.Fail(contender.Name, error);
        }
    }

    /// <summary>Microseconds for one operation: on the clock, and of the bus program's CPU time.</summary>
    private readonly record struct Cost(double Wall, double Cpu);
}
