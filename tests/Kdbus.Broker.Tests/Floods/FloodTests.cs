using System.Diagnostics;
using Xunit.Abstractions;

namespace Kdbus.Broker.Tests;

/// <summary>This process floods the bus, and a client of another user must not suffer.</summary>
public sealed class FloodTests(ITestOutputHelper output) : ServedTest
{
    private const int Seed = 8;
    private const double MostSlowdown = 5;
    private static readonly bool IsSoak = Environment.GetEnvironmentVariable("KDBUS_SOAK") == "1";

    public static TheoryData<Flood> Floods => [.. Enum.GetValues<Flood>()];

    [RootTheory, MemberData(nameof(Floods))]
    public async Task Soak_OneUserFloods_AnotherIsServedAndTheLogNamesTheCulprit(Flood flood)
    {
        using var bystander = new TestProcess(
        [
            "DOTNET_EnableDiagnostics=0", .. RootOnly.AsOtherUser(),
            PeerProcess.Host, PeerProcess.Install(Scratch), "bystander", Broker.BusPath,
        ]);
        MedianOf(bystander);
        double usual = MedianOf(bystander);

        var clock = Stopwatch.StartNew();
        using var flooder = new Flooder(Broker.BusPath, Seed);
        (Action step, string[] limits) = flooder.Prepare(flood);
        using var stop = new CancellationTokenSource();
        Task flooding = Task.Factory.StartNew(
            () =>
            {
                while (!stop.IsCancellationRequested)
                    step();
            },
            TaskCreationOptions.LongRunning);
        double flooded;
        try
        {
            flooded = MedianOf(bystander);
            Array.ForEach(limits, Broker.WaitForLog);
            flooded = Math.Max(flooded, MedianOf(bystander));
        }
        finally
        {
            await stop.CancelAsync();
            await flooding.WaitAsync(Patience.Limit);
        }

        output.WriteLine($"{flood}: usually {usual / 1000:F1} us, flooded {flooded / 1000:F1} us, ratio {flooded / usual:F1}");
        string[] refusals = [.. Broker.Log.Split('\n').Where(line => line.Contains("Refused"))];
        Assert.All(refusals, line => Assert.Contains($"(pid {Environment.ProcessId}, uid 0)", line));
        Assert.InRange(refusals.Length, limits.Length, 4 * (1 + (int)(clock.Elapsed.TotalSeconds / 10)));
        Assert.DoesNotContain($"uid {RootOnly.OtherUser}", Broker.Log);
        if (IsSoak)
            Assert.InRange(flooded / usual, 0, MostSlowdown);
    }

    private static double MedianOf(TestProcess bystander)
    {
        string answer = bystander.Ask($"echo {(IsSoak ? 2000 : 100)}");
        Assert.True(long.TryParse(answer, out long nanoseconds), answer);
        return nanoseconds;
    }
}
