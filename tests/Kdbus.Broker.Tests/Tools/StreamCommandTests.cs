using System.Text;
using System.Text.Json;

namespace Kdbus.Broker.Tests;

public sealed class StreamCommandTests : TalkTest
{
    private static readonly PublisherOptions Options = new() { MaxSampleSize = 8192, MaxDepth = 4, History = 1 };

    [Fact]
    public void Stream_WaitsForAPublisherAndGoesOnWithTheNext()
    {
        using TestProcess tool = Start("--count", "4");
        Assert.Equal($"kdbus: subscribed to {Service}, which has no publisher yet", tool.Log);
        using var first = new TestProcess(PeerProcess.Host, PeerProcess.Install(Scratch), "streams", Broker.BusPath);
        Assert.Equal(("ok", "ok"), (first.Ask($"open {Service}"), first.Ask("publish x")));
        Assert.Equal($":1.{first.Ask("id")} #1 1 byte \"x\"", NextLine(tool));
        first.Kill();

        using BusConnection bus = Broker.Connect();
        Patience.Until(() => bus.SurveyStreams() is [], "the stream has closed");
        using StreamPublisher second = bus.CreatePublisher(Service, Options);
        second.Publish(Encoding.UTF8.GetBytes("\e[2J\n\u009b" + new string('x', 100)));
        second.Publish(""u8);
        second.Publish("end"u8);
        Assert.Equal($"{bus.Id} #1 107 bytes \"\\033[2J\\n\\302\\233{new string('x', 57)}\"...", NextLine(tool));
        Assert.Equal($"{bus.Id} #2 0 bytes", NextLine(tool));
        Assert.Equal($"{bus.Id} #3 3 bytes \"end\"", NextLine(tool));
        Assert.Equal(0, tool.WaitForExit());
    }

    [Theory]
    [InlineData("--hex", "#1 3 bytes 1b00ff")]
    [InlineData("--hex --bytes 2", "#1 3 bytes 1b00...")]
    [InlineData("--bytes 0", "#1 3 bytes")]
    [InlineData("--hex --json", "\"number\":1,\"length\":3,\"hex\":\"1b00ff\"}")]
    [InlineData("--json", "\"length\":3,\"base64\":\"GwD/\"}")]
    [InlineData("--no-history", "#2 3 bytes \"new\"")]
    public void Stream_WithOptions_ShowsWhatTheyAskFor(string options, string ending)
    {
        using BusConnection bus = Broker.Connect();
        using StreamPublisher publisher = bus.CreatePublisher(Service, Options);
        publisher.Publish(new byte[] { 0x1b, 0, 0xff }.AsSpan());
        using TestProcess tool = Start(["--count", "1", .. options.Split(' ')]);
        publisher.Publish("new"u8);

        Assert.EndsWith(ending, tool.ReadLine());
        Assert.Equal(0, tool.WaitForExit());
    }

    [Fact]
    public void Stream_AsJson_KeepsTextThatIsCutAsTextAndEscapesIt()
    {
        using BusConnection bus = Broker.Connect();
        using StreamPublisher publisher = bus.CreatePublisher(Service, Options);
        publisher.Publish(Encoding.UTF8.GetBytes("\e" + new string('é', 3000)));

        string line = TestProcess.OutputOf(Tool("stream", Service, "--json", "--count", "1"));
        Assert.DoesNotContain(line, character => character is < ' ' or > '~');
        JsonElement sample = Inspect.Parse(line);
        Assert.Equal(("sample", $"{bus.Id}", 6001), (sample.Text("kind"), sample.Text("publisher"), sample.Number("length")));
        Assert.Equal("\e" + new string('é', 2047), sample.Text("text"));
    }

    [Fact]
    public void Stream_ThatFallsBehind_ReportsItsLossAndShowsItsQueueBeforeItEnds()
    {
        using BusConnection bus = Broker.Connect();
        using StreamPublisher publisher = bus.CreatePublisher(Service, Options);
        using TestProcess tool = Start("--json");
        tool.WhileStopped(() =>
        {
            for (int i = 0; i < 10; i++)
                publisher.Publish(i);
            tool.Signal(UnixSignal.Interrupt);
        });

        JsonElement loss = Inspect.Parse(tool.ReadLine());
        Assert.Equal(("dropped", 6), (loss.Text("kind"), loss.Number("count")));
        Assert.Equal([7, 8, 9, 10], Enumerable.Range(0, 4).Select(_ => Inspect.Parse(tool.ReadLine()).Number("number")));
        Assert.Equal(0, tool.WaitForExit());
        Assert.EndsWith("kdbus: samples lost: 6", tool.Log);
    }

    [Fact]
    public void Stream_WhenTheBusEnds_Fails()
    {
        using TestProcess tool = Start();
        Broker.Kill();

        Assert.Equal(1, tool.WaitForExit());
        Assert.Contains($"kdbus: Cannot receive from stream {Service}", tool.Log);
    }

    [Theory]
    [InlineData("nodots", "Cannot subscribe to stream nodots")]
    [InlineData("a.b --bytes 16777217", "--bytes needs a whole number from 0 to 16777216")]
    [InlineData("a.b --count 0", "--count needs")]
    public void Stream_WithABadArgument_SaysWhich(string words, string cause) =>
        AssertFails(cause, Tool("stream", words.Split(' ')));

    private static string NextLine(TestProcess tool)
    {
        string line = tool.ReadLine();
        Assert.Matches(@"^\d\d:\d\d:\d\d\.\d{6} ", line);
        return line.Split(' ', 2)[1];
    }

    private TestProcess Start(params string[] words)
    {
        var tool = new TestProcess(Tool("stream", [Service, .. words]));
        tool.WaitForLog("kdbus: subscribed to ");
        return tool;
    }
}
