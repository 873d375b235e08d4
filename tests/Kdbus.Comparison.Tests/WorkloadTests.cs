using Kdbus.Benchmark;
using Kdbus.Benchmark.Shapes;
using Kdbus.Benchmark.Workloads;

namespace Kdbus.Comparison.Tests;

public class WorkloadTests
{
    [Theory]
    [InlineData(200)]
    [InlineData(50_000)]
    [InlineData(30_000_000_000)]
    public void Histogram_RandomTimes_AgreesWithSorting(long limit)
    {
        var random = new Random(1);
        ulong[] times = [.. Enumerable.Range(0, 1001).Select(_ => (ulong)random.NextInt64(limit))];
        LatencyHistogram total = new(), part = new();
        foreach (ulong[] chunk in times.Chunk(400))
        {
            Array.ForEach(chunk, part.Add);
            part.MoveTo(total);
        }

        Assert.Equal((times.Length, times.Max()), (total.Count, total.Longest));
        Assert.All([1, 50, 99, 100], percent =>
        {
            double exact = Statistics.Percentile<ulong>(times, percent);
            Assert.Equal(exact, total.Percentile(percent), tolerance: exact * 0.004);
        });
    }

    [Fact]
    public void Loop_ReplyToAnotherLoop_FailsTheCheck()
    {
        using var control = new TurnControl(loops: 2);
        CallLoop first = new(0, control, isPaced: false), second = new(1, control, isPaced: false);
        byte[] request = first.NextRequest();
        second.NextRequest();

        first.Finish(request);
        Assert.Throws<IOException>(() => second.Finish(request));
    }

    [Fact]
    public void Loop_ThroughOneTurn_CountsTheTimedCallsAndTheLast()
    {
        using var control = new TurnControl(loops: 1);
        var loop = new CallLoop(0, control, isPaced: false);
        loop.Reset();

        foreach (Phase phase in (Phase[])[Phase.LeadIn, Phase.LeadIn, Phase.Timed, Phase.Timed, Phase.Stopped])
        {
            Assert.True(loop.WantsMore);
            control.Phase = phase;
            loop.Finish(loop.NextRequest());
        }

        Assert.Equal((3, false), (loop.Times.Count, loop.WantsMore));
    }

    [Fact]
    public void Metrics_OneTurnStalls_OnlyTheMeanAndTheLongestShowIt()
    {
        var smooth = new TurnResult { Calls = 100, Elapsed = 100, Longest = 2 };
        TurnResult[] turns = [smooth, smooth with { Calls = 40, Longest = 60 }, smooth];

        Assert.Equal((1, 1.25, 60), (Metric.TimePerCall.Of(turns), Metric.Mean.Of(turns), Metric.Longest.Of(turns)));
    }

    [Theory]
    [InlineData("blocking")]
    [InlineData("awaited")]
    [InlineData("concurrent")]
    [InlineData("clients32")]
    [InlineData("clients256")]
    [InlineData("paced")]
    [InlineData("credentials")]
    [InlineData("idle_lanes")]
    public void Keys_WordOfAShape_SelectsItsRatioAndNoOtherShape(string word)
    {
        string[] keys = [.. CallShapes.Groups().SelectMany(group => group.Keys).Where(new Selection(word, false).Includes)];

        Assert.Contains($"{word}_call_ratio", keys);
        Assert.All(keys, key => Assert.StartsWith($"{word}_", key));
    }
}
