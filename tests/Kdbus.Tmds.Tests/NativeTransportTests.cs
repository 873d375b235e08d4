namespace Kdbus.Tmds.Tests;

public class NativeTransportTests() : TypedTest(KdbusDaemon)
{
    [Fact]
    public async Task Calls_OnALane_GoOnWhileTheBrokerIsStopped()
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        await client.OpenLaneAsync(service);

        // Not on this thread, which may be the one that reads the replies.
        await Task.Run(() => Bus.WhileStopped(() =>
        {
            for (int i = 0; i < 100; i++)
                Assert.Equal($"{i}", client.CallAsync(Name, "Echo", $"{i}").Result);
        }));
    }

    [Fact]
    public async Task Sends_WhileTheBrokerIsStopped_DoNotBlockTheirThread()
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        Task<string> call = null;
        await Task.Run(() => Bus.WhileStopped(() =>
        {
            client.Emit(null, "signal");
            call = client.CallAsync(Name, "Echo", "call");
        })).WaitAsync(Patience.Limit);
        Assert.Equal(((client.Id, "signal"), "call"), (await service.NextNoteAsync(), await call));
    }

    [Fact]
    public async Task Calls_AbandonedOnAnUnconfiguredBus_LeaveOthersAlone()
    {
        using var broker = BrokerProcess.Serve(Folder["domain"]);
        using var deaf = BusConnection.Connect(broker.BusPath);
        var client = await ConnectAsync(address: $"unix:path={broker.BusPath}");
        for (int i = 0; i < 300; i++)
            _ = client.CallAsync($"{deaf.Id}", "Hang");
        Assert.Contains($"{deaf.Id}", await client.Connection.ListServicesAsync().WaitAsync(Patience.Limit));
    }

    [Fact]
    public async Task Connect_WithAListOfAddresses_TakesTheFirstThatAnswers()
    {
        var peer = await ConnectAsync(address: $"unix:path={Folder["missing"]};{Address}");
        Assert.Equal(peer.Id, peer.Native.Id.ToString());
    }

    [Fact]
    public async Task Connect_WithTheWrongGuid_Fails() => await Assert.ThrowsAsync<DBusConnectFailedException>(
        () => ConnectAsync(address: $"unix:path={Folder["bus"]},guid={new string('1', 32)}"));

    [Fact]
    public async Task Calls_BeyondTheLimitOfOpenOnes_WaitTheirTurn()
    {
        using var broker = BrokerProcess.Serve(Folder["domain"]);
        var peer = await ConnectAsync(Name, address: $"unix:path={broker.BusPath}");
        string[] texts = [.. Enumerable.Range(0, 1000).Select(i => $"{i}")];
        var client = await ConnectAsync(address: $"unix:path={broker.BusPath}");
        Assert.Equal(texts, await Task.WhenAll(texts.Select(text => client.CallAsync(peer.Id, "Echo", text))));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task LargeCalls_BetweenASocketAndTheStream_AreAllAnswered(bool serviceHasSocket)
    {
        await ConnectAsync(Name, passDescriptors: serviceHasSocket);
        var client = await ConnectAsync(passDescriptors: !serviceHasSocket);
        string[] texts = [.. Enumerable.Range(0, 40).Select(i => $"{i}".PadRight(i % 10 == 0 ? 3_000_000 : 300_000))];
        Assert.Equal(texts, await Task.WhenAll(texts.Select(text => client.CallAsync(Name, "Echo", text))));
    }

    [Fact]
    public async Task Call_ToAFullQueue_FailsAndHoldsUpNobodyElse()
    {
        string deaf = ConnectNatively().Id.ToString();
        var client = await ConnectAsync();
        for (int i = 0; i < 3000; i++)
            client.Tell(deaf, "unread");
        await FailsAsync("LimitsExceeded", client.CallAsync(deaf, "Echo", new string('x', 5000)));
        Assert.Equal("alive", await client.CallAsync(client.Id, "Echo", "alive"));
    }

    [Theory]
    [InlineData("TakeFile", false, true)]
    [InlineData("TakeFile", true, false)]
    [InlineData("GiveFile", false, true)]
    [InlineData("GiveFile", true, false)]
    public async Task Call_WithDescriptorsAndOneNativeEnd_FailsAndNamesTheCure(string member, bool byClient, bool byService)
    {
        await ConnectAsync(Name, passDescriptors: byService);
        var client = await ConnectAsync(passDescriptors: byClient);
        Assert.Contains("PassDescriptors", await FailsAsync("NotSupported", client.CallAsync(Name, member)));
        Assert.Equal("alive", await client.CallAsync(Name, "Echo", "alive"));
    }

    [Fact]
    public async Task PassDescriptors_AtBothEnds_KeepsTheSocket()
    {
        var peer = await ConnectAsync(Name, passDescriptors: true);
        Assert.Null(peer.Native);
        Assert.Equal("file", await peer.CallAsync(Name, "TakeFile", "file"));
    }

    [Fact]
    public async Task Signal_WithDescriptors_EndsItsSenderButNotItsReceiver()
    {
        (var native, var socket) = (await ConnectAsync(), await ConnectAsync(passDescriptors: true));
        socket.Emit(native.Id, "file", withDescriptor: true);
        Assert.Equal((socket.Id, "file"), await native.NextNoteAsync());
        native.Emit(socket.Id, "file", withDescriptor: true);
        Assert.Contains("PassDescriptors", (await native.Connection.DisconnectedAsync().WaitAsync(Patience.Limit)).Message);
    }
}
