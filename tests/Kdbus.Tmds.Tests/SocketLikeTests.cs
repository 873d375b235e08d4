namespace Kdbus.Tmds.Tests;

/// <summary>What holds on the native transport just as it does on the socket of dbus-daemon.</summary>
public abstract class SocketLikeTests(params string[] program) : TypedTest(program)
{
    [Theory]
    [InlineData(0)]
    [InlineData(5_000)]
    [InlineData(900_000)]
    [InlineData(5_000_000)]
    public async Task Message_OfAnySize_ArrivesWhole(int length)
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        string text = new(new Random(length).GetItems<char>("abcdef", length));
        Assert.Equal(text, await client.CallAsync(Name, "Echo", text));
        service.Emit(null, text);
        Assert.Equal((service.Id, text), await client.NextNoteAsync());
    }

    [Theory]
    [InlineData(3000, 10)]
    [InlineData(100, 300_000)]
    public async Task Calls_ManyInFlight_AreAnsweredInOrder(int count, int length)
    {
        await ConnectAsync(Name);
        var client = await ConnectAsync();
        string[] texts = [.. Enumerable.Range(0, count).Select(i => $"{i}".PadRight(length))];
        Assert.Equal(texts, await Task.WhenAll(texts.Select(text => client.CallAsync(Name, "Echo", text))));
        Assert.Equal(texts, client.Seen);
    }

    [Fact]
    public async Task Calls_AbandonedToAHungService_LeaveOthersAlone()
    {
        (var hung, var client) = (await ConnectAsync(Name), await ConnectAsync());
        for (int i = 0; i < 300; i++)
        {
            _ = client.CallAsync(Name, "Hang");
            await hung.NextNoteAsync();
        }
        Assert.Contains(Name, await client.Connection.ListServicesAsync());
        Assert.Equal("alive", await client.CallAsync(Name, "Echo", "alive"));
    }

    [Fact]
    public async Task Messages_OfMixedKindsAndSizes_KeepTheirOrder()
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        var random = new Random(1);
        string[] texts = [.. Enumerable.Range(0, 2000).Select(i => $"{i}".PadRight(random.Next(8) == 0 ? 6000 : 0))];
        foreach (string text in texts)
        {
            if (random.Next(2) == 0)
                client.Tell(Name, text);
            else
                client.Emit(service.Id, text);
        }
        foreach (string text in texts)
            Assert.Equal((client.Id, text), await service.NextNoteAsync());
    }

    [Theory]
    [InlineData("Surround", 5)]
    [InlineData("Surround", 6000)]
    [InlineData("SurroundDirectly", 5)]
    [InlineData("SurroundDirectly", 3000)]
    [InlineData("SurroundLongReply", 5)]
    public async Task Reply_BetweenTwoSignals_IsSeenBetweenThem(string member, int length)
    {
        await ConnectAsync(Name);
        var client = await ConnectAsync();
        string text = new('x', length);
        for (int round = 0; round < 20; round++)
            await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => client.CallAsync(Name, member, text)));
        await client.CallAsync(Name, "Echo", "end");
        string[] each = ["before", text.PadRight(member == "SurroundLongReply" ? TypedPeer.LongReply : 0), "after"];
        Assert.Equal(Enumerable.Repeat(each, 400).SelectMany(seen => seen).Append("end"), client.Seen);
    }

    [Theory]
    [InlineData("ServiceUnknown", "com.example.Nobody", MessageFlags.None)]
    [InlineData("ServiceUnknown", ":1.999", MessageFlags.None)]
    [InlineData("ServiceUnknown", ":7.1", MessageFlags.None)]
    [InlineData("NameHasNoOwner", "com.example.Nobody", MessageFlags.NoAutoStart)]
    [InlineData("NameHasNoOwner", Startable, MessageFlags.NoAutoStart)]
    [InlineData("AccessDenied", Forbidden, MessageFlags.None)]
    [Trait("Promise", "policy/tmds")]
    public async Task Call_Refused_FailsWithTheUsualError(string error, string to, MessageFlags flags)
    {
        await ConnectAsync(Forbidden);
        var client = await ConnectAsync();
        await FailsAsync(error, client.CallAsync(to, "Echo", flags: flags));
        Assert.Equal("alive", await client.CallAsync(client.Id, "Echo", "alive"));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(300)]
    public async Task Call_WhoseCalleeLeaves_FailsWithNoReply(int callsBefore)
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        for (int i = 0; i < callsBefore; i++)
            await client.CallAsync(Name, "Echo");
        var call = client.CallAsync(Name, "Hang");
        await service.NextNoteAsync();
        service.Connection.Dispose();
        await FailsAsync("NoReply", call);
        Assert.DoesNotContain(Name, await client.Connection.ListServicesAsync());
    }

    [Fact]
    public async Task Call_ToAServiceThatIsNotRunning_StartsIt()
    {
        var call = (await ConnectAsync()).CallAsync(Startable, "Echo", "held");
        Patience.Until(() => File.Exists(Folder["started"]), "the service was started");
        await ConnectAsync(Startable);
        Assert.Equal("held", await call);
    }

    [Fact]
    public async Task Name_ThatGetsAnOwner_IsAnnouncedToItsWatcher()
    {
        using var watcher = await (await ConnectAsync()).Connection.WatchNameOwnerAsync(Name);
        var owner = watcher.WaitForOwnerAsync();
        var service = await ConnectAsync(Name);
        Assert.Equal(service.Id, NameOwnerWatcher.GetOwnerBusName(await owner.WaitAsync(Patience.Limit)));
    }

    [Fact]
    public async Task Bus_ThatDies_EndsTheConnectionAndItsCalls()
    {
        (var service, var client) = (await ConnectAsync(Name), await ConnectAsync());
        var call = client.CallAsync(Name, "Hang");
        await service.NextNoteAsync();
        Bus.Kill();
        await Assert.ThrowsAsync<DBusConnectionClosedException>(() => call);
        Assert.IsAssignableFrom<IOException>(await service.Connection.DisconnectedAsync().WaitAsync(Patience.Limit));
    }

    public class OnKdbus() : SocketLikeTests(KdbusDaemon);

    public class OnDBusDaemon() : SocketLikeTests("dbus-daemon")
    {
        [Fact]
        public async Task Connect_ToAnotherBus_UsesTheSocketAndLeavesNothingInItsLog()
        {
            var peer = await ConnectAsync(Name);
            Assert.Null(peer.Native);
            Assert.Equal("file", await peer.CallAsync(Name, "GiveFile", "file"));

            // It may say at its start that it cannot raise its limit of descriptors.
            Assert.DoesNotContain(Bus.Log.Split('\n'), line => line.Length > 0 && !line.Contains("fd limit"));
        }
    }
}
