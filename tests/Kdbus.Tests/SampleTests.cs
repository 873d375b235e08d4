using System.Diagnostics;
using System.Text.RegularExpressions;

namespace Kdbus.Tests;

public class SampleTests : BusTest
{
    [Fact]
    public async Task Echo_Demo_GetsItsTextBack() =>
        Assert.EndsWith("answered: Hello, bus", Assert.Single(await RunAsync("Echo")));

    [Fact]
    public async Task PubSub_Demo_GivesEachSubscriberItsCitysWeather() => Assert.Equal(
        ["The subscriber for Lima got: fog in Lima", "The subscriber for Oslo got: snow in Oslo"],
        (await RunAsync("PubSub")).Order());

    [Fact]
    public async Task Camera_Demo_GivesEachSubscriberWhatItsQueueAsksFor()
    {
        string[] lines = [.. (await RunAsync("Camera")).Order()];
        Assert.Equal("The fast subscriber got 60 frames, 1 to 60, and lost 0", lines[0]);
        Assert.Equal("The late subscriber got 3 frames, 58 to 60, and lost 0", lines[1]);
        var slow = Regex.Match(lines[2], @"^The slow subscriber got (\d+) frames, \d+ to 60, and lost (\d+)$");
        Assert.Equal(60, slow.Groups.Values.Skip(1).Sum(count => int.Parse(count.Value, provider: null)));
    }

    [Fact]
    public async Task Activation_Demo_StartsTheServiceForEachCall()
    {
        string[] lines = await RunAsync("Activation");
        Assert.Equal(["FIRST", "SECOND"], lines.Where(line => line.Contains("answered")).Select(line => line.Split(' ')[^1]));
        Assert.Equal(2, lines.Count(line => line.Contains("starts the service")));
        Assert.Equal(2, lines.Count(line => line.Contains("has left")));
    }

    [Fact]
    public async Task Caller_Demo_TellsTheClientItsProcessAndUser() => Assert.Matches(
        $@"^Process (\d+) was told: You connected as process \1 of user {Linux.CurrentProcess.EffectiveUserId}$",
        Assert.Single(await RunAsync("Caller")));

    [Fact]
    public async Task Sieve_Demo_CountsThePrimesAndStopsItsWorkers()
    {
        string[] lines = await RunAsync("Sieve");
        Assert.Contains(lines, line => line.Contains("5,761,455 primes below 100,000,000"));
        Assert.Equal(3, lines.Count(line => line.Contains("stops because the name is gone")));
    }

    [Fact]
    public async Task Typed_Demo_AnswersTheGeneratedClientAndBusctl() =>
        Assert.Equal(["Hello from .NET, generated client", "s \"Hello from .NET, busctl\""], (await RunAsync("Typed"))[1..]);

    [Fact]
    public async Task Newsroom_Demo_GivesEachReaderTheStoriesOfItsRule() => Assert.Equal(
        ["The reader of sport got from 0/3: The home team won", "The reader of weather got from 0/3: Fog until noon"],
        (await RunAsync("Newsroom")).Where(line => !line.StartsWith("The master admitted", StringComparison.Ordinal)).Order());

    [Fact]
    public void Docs_EachLineOfCode_ComesFromASample()
    {
        string texts = Path.Combine(AppContext.BaseDirectory, "Texts");
        var sampleLines = Directory.GetFiles(texts, "*.cs.txt", SearchOption.AllDirectories)
            .SelectMany(File.ReadLines).Select(line => line.Trim()).ToHashSet();
        var blocks = Regex.Matches(
            string.Concat(Directory.GetFiles(texts, "*.md.txt").Select(File.ReadAllText)),
            "```csharp\n(.*?)\n```", RegexOptions.Singleline);
        Assert.NotEmpty(blocks);
        Assert.All(
            blocks.SelectMany(block => block.Groups[1].Value.Split('\n')), line => Assert.Contains(line.Trim(), sampleLines));
    }

    private async Task<string[]> RunAsync(string sample)
    {
        using var process =
            Process.Start(new ProcessStartInfo("dotnet", [Path.Combine(AppContext.BaseDirectory, $"{sample}.dll")])
            {
                RedirectStandardOutput = true,
                Environment =
                {
                    ["KDBUS_DOMAIN"] = Broker.DomainPath,
                    ["DBUS_SESSION_BUS_ADDRESS"] = $"unix:path={Broker.BusPath}",
                },
            });
        try
        {
            string output = await process.StandardOutput.ReadToEndAsync().WaitAsync(Patience);
            await process.WaitForExitAsync();
            Assert.Equal(0, process.ExitCode);
            return output.Split('\n', StringSplitOptions.RemoveEmptyEntries);
        }
        finally
        {
            process.Kill(entireProcessTree: true);
        }
    }
}
