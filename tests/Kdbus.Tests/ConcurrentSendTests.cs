namespace Kdbus.Tests;

/// <summary>Many sends and calls at once on one connection.</summary>
public class ConcurrentSendTests : LaneTest
{
    private static readonly SendOptions NoDeadline = new() { Timeout = Timeout.InfiniteTimeSpan };

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Calls_FarBeyondTheLimit_WaitTheirTurn(bool lanes)
    {
        StartEcho();
        var caller = Connect(new() { Lanes = lanes });
        string[] texts = [.. Enumerable.Range(0, 1000).Select(i => $"{i}")];
        for (int round = 0; round < 3; round++)
            Assert.Equal(texts, await Task.WhenAll(texts.Select(text => TextAsync(caller.CallAsync(Name, text)))));
    }

    [Fact]
    public async Task Calls_ThatWaitTheirTurn_ArriveInOrderAndKeepTheirOwnTimeouts()
    {
        var (caller, callee) = (Connect(), Connect());
        var calls = Enumerable.Range(0, 400).Select(i => TextAsync(caller.CallAsync(callee.Id, $"{i}", NoDeadline))).ToArray();
        SendOptions brief = new() { Timeout = TimeSpan.FromMilliseconds(20) };
        await RefusedAsync(Errno.ETIMEDOUT, caller.CallAsync(callee.Id, "never sent", brief).AsTask());

        for (int i = 0; i < calls.Length; i++)
        {
            using var call = callee.Receive();
            Assert.Equal($"{i}", call.Text);
            call.Reply(call.Payload);
        }
        await Task.WhenAll(calls);
        Assert.Empty(Texts(callee));
    }

    [Fact]
    public async Task Calls_ThatTimedOutAgainstAHungService_LeaveOthersAlone()
    {
        StartEcho();
        var (caller, hung) = (Connect(new() { Lanes = false }), Connect());
        for (int i = 0; i < 300; i++)
            Refused(Errno.ETIMEDOUT, () => caller.Call(hung.Id, "anybody?", new() { Timeout = TimeSpan.FromMilliseconds(1) }));
        Assert.Equal("alive", await TextAsync(caller.CallAsync(Name, "alive")));
        using var reply = caller.Call(Name, "alive");
        Assert.Equal("alive", reply.Text);
    }

    [Fact]
    public async Task Calls_OpenAgainstSeveralHungServices_LeaveOthersAlone()
    {
        StartEcho();
        var caller = Connect();
        using var cancel = new CancellationTokenSource();
        List<Task> stuck = [];
        foreach (var hung in new[] { Connect(), Connect(), Connect() })
        {
            for (int i = 0; i < 500; i++)
                stuck.Add(caller.CallAsync(hung.Id, "anybody?", NoDeadline, cancel.Token).AsTask());
        }

        Assert.Equal("alive", await TextAsync(caller.CallAsync(Name, "alive")));
        using var reply = caller.Call(Name, "alive");
        Assert.NotEmpty(caller.List());
        await cancel.CancelAsync();
        foreach (var call in stuck)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);
    }

    [Theory]
    [InlineData(1, false, false)]
    [InlineData(2, true, false)]
    [InlineData(3, true, true)]
    public async Task SendAsync_NotAwaited_KeepsItsOrder(int seed, bool lanes, bool wantsMetadata)
    {
        var sender = Connect(new() { Lanes = lanes });
        var receiver = Connect(new() { ReceiveMetadata = wantsMetadata ? MetadataKinds.Credentials : MetadataKinds.None });
        receiver.AcquireName(Name);
        using var file = File.OpenHandle("/dev/null");
        const int Count = 5000;
        var receiving = OnThread(
            () => receiver.ReceiveAll().Take(Count).Select(got => BitConverter.ToInt32(got.Payload)).ToList());

        var random = new Random(seed);
        List<Task> sends = [];
        for (int next = 0; next < Count;)
        {
            Destination to = random.Next(2) == 0 ? Name : receiver.Id;
            SendOptions options = WaitForRoom with { Descriptors = random.Next(50) == 0 ? [file] : null };
            ReadOnlyMemory<byte> Numbered()
            {
                byte[] payload = new byte[random.Next(20) == 0 ? 100_000 : 4];
                BitConverter.TryWriteBytes(payload, next++);
                return payload;
            }

            if (random.Next(100) == 0 && next + 50 < Count)
                sends.Add(sender.SendBatchAsync(to, Enumerable.Range(0, 50).Select(_ => Numbered()).ToArray(), options).AsTask());
            else if (random.Next(1000) == 0)
                sender.Send(to, Numbered(), options);
            else
                sends.Add(sender.SendAsync(to, Numbered(), options).AsTask());
        }
        await Task.WhenAll(sends);
        Assert.Equal(Enumerable.Range(0, Count), await receiving);
    }

    [Fact]
    public async Task SendAsync_WaitingForRoom_HoldsUpOnlyItsReceiver()
    {
        var (sender, full, other) = (Connect(new() { Lanes = false }), Connect(), Connect());
        int filled = Fill(sender, full);
        var waiting = sender.SendAsync(full.Id, "waited", WaitForRoom).AsTask();

        await sender.SendAsync(other.Id, "passes");
        Refused(Errno.ENOBUFS, () => sender.Send(full.Id, "neither passes nor waits"));
        Assert.Equal(["passes"], Texts(other));
        Assert.Equal("waited", full.ReceiveAll().Select(message => message.Text).ElementAt(filled));
        await waiting;
    }

    [Fact]
    public async Task Send_BehindAWaitUnderAnotherNameOfItsReceiver_IsRefusedToo()
    {
        var (sender, full) = (Connect(new() { Lanes = false }), Connect());
        full.AcquireName(Name);
        int filled = Fill(sender, full);
        Task[] waiting =
            [sender.SendAsync(Name, "by name", WaitForRoom).AsTask(), sender.SendAsync(full.Id, "by ID", WaitForRoom).AsTask()];

        Refused(Errno.ENOBUFS, () => sender.Send(full.Id, "neither passes nor waits"));
        Assert.Equal(["by name", "by ID"], full.ReceiveAll().Select(message => message.Text).Skip(filled).Take(2));
        await Task.WhenAll(waiting);
    }

    [Fact]
    public async Task Signal_ToACalleeWithWaitingCalls_KeepsItsPlaceAndHoldsUpNoBroadcast()
    {
        var (sender, callee) = (Connect(new() { Lanes = false }), Connect());
        callee.AcquireName(Name);
        callee.Subscribe("direct");
        for (int i = 0; i < 130; i++)
            _ = sender.CallAsync(Name, "call", NoDeadline).AsTask();
        var signalling = sender.SendAsync(callee.Id, "signal", new() { Signal = new Signal("direct") });

        sender.Publish(new Signal("other"));
        for (int i = 0; i <= 130; i++)
        {
            using var message = callee.Receive();
            Assert.Equal(i < 130 ? "call" : "signal", message.Text);
            message.Reply();
        }
        await signalling;
    }

    [Fact]
    public async Task Reply_BehindAwaitedSends_IsNotLostWhenTheServiceLeaves()
    {
        var (caller, nosy) = (Connect(), Connect(new() { ReceiveMetadata = MetadataKinds.Credentials }));
        for (int i = 0; i < 40; i++)
        {
            var service = Connect();
            var pending = caller.CallAsync(service.Id, "question");
            using var call = service.Receive();
            for (int j = 0; j < 5; j++)
                _ = service.SendAsync(nosy.Id, "not awaited").AsTask();
            call.Reply("answer");
            service.Dispose();
            Assert.Equal("answer", await TextAsync(pending));
        }
    }

    [Fact]
    public async Task Call_AsleepBesideQuickCallsOnItsLane_IsWokenByItsReply()
    {
        var (caller, callee) = (Connect(new() { Spin = false }), Connect());
        OpenLane(caller, callee);
        _ = OnThread(() =>
        {
            ulong slow = 0;
            foreach (var call in callee.ReceiveAll())
            {
                if (call.Text == "slow")
                    slow = call.Cookie;
                else
                    call.Reply(slow == 0 ? "not yet" : "seen");
                if (call.Text == "last")
                    callee.Send(caller.Id, "done", new() { ReplyCookie = Interlocked.Exchange(ref slow, 0) });
            }
        });

        for (int round = 0; round < 300; round++)
        {
            var sleeping = OnThread(() => caller.Call(callee.Id, "slow", NoDeadline).Dispose());
            for (int seen = 0; seen < 20;)
            {
                using var reply = caller.Call(callee.Id, "quick");
                seen += reply.Text == "seen" ? 1 : 0;
            }
            caller.Call(callee.Id, "last").Dispose();
            await sleeping;
        }
    }

    private static async Task<string> TextAsync(ValueTask<Message> call)
    {
        using var reply = await call;
        return reply.Text;
    }
}
