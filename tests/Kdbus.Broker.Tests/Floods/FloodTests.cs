using System.Diagnostics;
using Kdbus.Broker.Tests.Faults;
using Xunit.Abstractions;

namespace Kdbus.Broker.Tests;

/// <summary>This process floods the bus, and a client of another user must not suffer.</summary>
public sealed class FloodTests(ITestOutputHelper output) : ServedTest
{
    private const int Seed = 8;
    private const double MaxSlowdown = 5;

    // Calls made back to back crowd into the flood's gaps, so their median alone would flatter the broker.
    private static readonly int[] Pauses = [0, 1];

    public static TheoryData<Flood> Floods => [.. Enum.GetValues<Flood>()];

    [RootTheory, MemberData(nameof(Floods))]
    public async Task Soak_OneUserFloods_AnotherIsServedAndTheLogNamesTheCulprit(Flood flood)
    {
        using var bystander = new TestProcess(
        [
            "DOTNET_EnableDiagnostics=0", .. RootOnly.AsOtherUser(),
            PeerProcess.Host, PeerProcess.Install(Scratch), "bystander", Broker.BusPath,
        ]);

        // Warms up the bystander's code.
        MediansOf(bystander);

        // The baseline. A flooder also takes a core, which no bus can prevent, so the baseline has one core busy too.
        double[] busy = await Beside(() => Thread.SpinWait(1000), () => MediansOf(bystander));

        var clock = Stopwatch.StartNew();
        using var flooder = new Flooder(Broker.BusPath, Seed);
        (Action step, string[] limits) = flooder.Prepare(flood);
        double[] flooded = await Beside(step, () =>
        {
            double[] atFirst = MediansOf(bystander);
            Array.ForEach(limits, Broker.WaitForLog);
            return [.. atFirst.Zip(MediansOf(bystander), Math.Max)];
        });

        // `make bench-load` copies this row into docs/performance.md.
        IEnumerable<string> cells = flooded.Zip(busy, (time, baseline) => $"{time:F1} / {baseline:F1} = {time / baseline:F1}");
        output.WriteLine($"floods | {flood} | {string.Join(" | ", cells)}");

        string[] refusals = [.. Broker.Log.Split('\n').Where(line => line.Contains("Refused"))];
        Assert.All(refusals, line => Assert.Contains($"(pid {Environment.ProcessId}, uid 0)", line));
        Assert.InRange(refusals.Length, limits.Length, 4 * (1 + (int)(clock.Elapsed.TotalSeconds / 10)));
        Assert.DoesNotContain($"uid {RootOnly.OtherUser}", Broker.Log);

        if (Soak.IsOn)
            Assert.All(busy.Zip(flooded), medians => Assert.InRange(medians.Second / medians.First, 0, MaxSlowdown));
    }

    private static async Task<double[]> Beside(Action step, Func<double[]> measure)
    {
        using var stop = new CancellationTokenSource();
        Task stepping = Survivors.OnThread(() =>
        {
            while (!stop.IsCancellationRequested)
                step();
        });
        try
        {
            return measure();
        }
        finally
        {
            await stop.CancelAsync();
            await stepping.WaitAsync(Patience.Limit);
        }
    }

    private static double[] MediansOf(TestProcess bystander) => [.. Pauses.Select(pause => MedianOf(bystander, pause))];

    private static double MedianOf(TestProcess bystander, int pause)
    {
        int calls = (Soak.IsOn ? 10_000 : 100) / (pause == 0 ? 1 : 20);
        string answer = bystander.Ask($"echo {calls} {pause}");
        Assert.True(long.TryParse(answer, out long nanoseconds), answer);
        return nanoseconds / 1000.0;
    }
}
