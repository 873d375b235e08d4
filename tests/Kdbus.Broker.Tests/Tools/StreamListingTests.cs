using System.Text.Json;

namespace Kdbus.Broker.Tests;

/// <summary>Data streams in <c>list</c> and <c>top</c>.</summary>
public sealed class StreamListingTests : TalkTest
{
    // 1 × (2 + 4) + 4 buffers of a page, and the header.
    private const int Size = 11 * 4096;

    private static readonly PublisherOptions Options = new() { MaxSampleSize = 4096, MaxSubscribers = 1, MaxDepth = 2 };

    private string Bus => Broker.BusPath;

    [Fact]
    public void List_ShowsMemoryAndLossesAfterThePeers()
    {
        using BusConnection bus = Broker.Connect(), other = Broker.Connect();
        using StreamPublisher publisher = bus.CreatePublisher(Service, Options);
        using StreamSubscriber subscriber = other.CreateSubscriber(Service);
        for (int i = 0; i < 7; i++)
            publisher.Publish(new byte[100]);

        string[] lines = Inspect.Text(Bus, "list").Split('\n');
        Assert.Equal([$"{bus.Id}", $"{other.Id}", "stream"], lines.Select(line => line.Split('\t')[0]));
        Assert.Equal($"stream\t{bus.Id}\t1\t0\t0\t12288\t{Size}\t5\t{Service}", lines[2]);
        Assert.Matches(
            $@"PUBLISHER SUBS SAMPLES/S BYTES/S MEMORY +SIZE LOST STREAM.*\n{bus.Id} +1 +0 +0 +12\.0K +44\.0K +5 {Service}",
            TestProcess.OutputOf(OnTerminal(Tool("list"))));

        JsonElement[] peers = Inspect.Json(Bus, "list");
        Assert.Equal([true, false], peers.Select(peer => peer.TryGetProperty("streams", out _)));
        Assert.Equal(
            $$"""[{"name":"{{Service}}","publisher":"{{bus.Id}}","subscribers":1,"samples_per_s":0,"bytes_per_s":0,"""
                + $$"""
                    "published_samples":7,"published_bytes":700,"used_bytes":12288,"size":{{Size}},"lost":5}]
                    """,
            peers[0].GetProperty("streams").GetRawText());
    }

    [Fact]
    public async Task List_OfABusyStream_ShowsItsRate()
    {
        using BusConnection bus = Broker.Connect();
        using StreamPublisher publisher = bus.CreatePublisher(Service, Options);
        Task<JsonElement[]> listing = Task.Run(() => Inspect.Json(Bus, "list"));
        for (; !listing.IsCompleted; Thread.Yield())
            publisher.Publish(0L);

        JsonElement stream = (await listing)[0].GetProperty("streams")[0];
        Assert.InRange(stream.Number("samples_per_s"), 1, 4 * stream.Number("published_samples"));
        Assert.InRange(stream.Number("bytes_per_s"), stream.Number("samples_per_s"), 4 * stream.Number("published_bytes"));
    }

    [Fact]
    public void List_OnACustomEndpoint_ShowsOnlyTheNamesAndPublishersOfStreamsThatItMaySee()
    {
        using var endpoint = CustomEndpoint.Create("sandbox", Bus);
        endpoint.SetPolicy(new NamePolicy(Service, PolicyGrant.World(AccessLevel.See)));
        using BusConnection bus = Broker.Connect();
        using StreamPublisher seen = bus.CreatePublisher(Service, Options), hidden = bus.CreatePublisher("a.Hidden", Options);

        Assert.Equal($"stream\t{bus.Id}\t-\t-\t-\t-\t-\t-\t{Service}", Inspect.Text(endpoint.EndpointPath, "list"));
        JsonElement peer = Assert.Single(Inspect.Json(endpoint.EndpointPath, "list"));
        JsonElement stream = Assert.Single(peer.GetProperty("streams").EnumerateArray());
        Assert.Equal(($"{bus.Id}", Service), (peer.Text("id"), stream.Text("name")));
        Assert.Equal(JsonValueKind.Null, stream.GetProperty("size").ValueKind);
    }

    [Fact]
    public void Top_ShowsStreamsOnlyWhileThereAreAnyAndTheBusiestFirst()
    {
        using BusConnection bus = Broker.Connect();
        using var top = new TestProcess(Tool("top", "--json", "--interval", "0.1"));
        Assert.DoesNotContain("stream", top.ReadLine());
        using StreamPublisher idle = bus.CreatePublisher("a.Idle", Options), busy = bus.CreatePublisher(Service, Options);
        Patience.Until(() => top.ReadLine().Contains(Service), "the stream shows");
        busy.Publish(new byte[4000]);

        JsonElement update = default;
        Patience.Until(() => (update = Inspect.Parse(top.ReadLine())).GetRawText().Contains(":4000,"), "the sample shows");
        JsonElement first = update.GetProperty("streams")[0];
        Assert.Equal(Service, first.Text("name"));
        Assert.Equal(4000 / update.GetProperty("seconds").GetDouble(), first.Number("bytes_per_s"), tolerance: 2);
        Assert.Contains(
            $"\nstream\t{bus.Id}\t0\t0\t0\t4096\t{Size}\t0\t{Service}\n",
            Inspect.Text(Bus, "top", "--count", "1", "--interval", "0.1"));
    }

    [Fact]
    public void Top_InATerminal_LeavesRoomForThePeers()
    {
        using BusConnection bus = Broker.Connect();
        StreamPublisher[] publishers = [.. Enumerable.Range(0, 70).Select(i => bus.CreatePublisher($"a.S{i}", Options))];
        using StreamSubscriber subscriber = bus.CreateSubscriber("a.S69");
        for (int i = 0; i < 7; i++)
            publishers[69].Publish(i);

        using var terminal = new TmuxWindow(Scratch, string.Join(' ', Tool("top", "--sort", "queue")));
        terminal.WaitFor($@"LOST STREAM\n{bus.Id} .* 5 a\.S69\n[\s\S]*and \d+ more\n\nID .*NAMES\n{bus.Id} ");
    }
}
