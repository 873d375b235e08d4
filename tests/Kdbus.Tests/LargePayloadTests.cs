namespace Kdbus.Tests;

/// <summary>Plain bytes beyond what a message can copy, and replies that cannot be delivered.</summary>
public class LargePayloadTests : LaneTest
{
    private const int MiB = 1 << 20;

    [Theory]
    [InlineData(2 * MiB)]
    [InlineData((2 * MiB) + 1)]
    [InlineData(40 * MiB)]
    public async Task Bytes_SentInEveryWay_ArriveWhole(int length)
    {
        byte[] bytes = new byte[length];
        new Random(length).NextBytes(bytes);
        StartEcho();
        var bus = Connect(new() { AcceptDescriptors = false, PoolSize = 64 * MiB });
        bus.Subscribe("topic");

        using (var reply = bus.Call(Name, bytes))
            Assert.True(reply.Payload.SequenceEqual(bytes));
        using (var reply = await bus.CallAsync(Name, bytes))
            Assert.True(reply.Payload.SequenceEqual(bytes));
        bus.Send(bus.Id, bytes);
        await bus.SendAsync(bus.Id, bytes);
        bus.SendBatch(bus.Id, [bytes, bytes]);
        await bus.SendBatchAsync(bus.Id, new ReadOnlyMemory<byte>[] { bytes });
        bus.Publish(new Signal("topic"), bytes);
        Assert.Equal(Enumerable.Repeat(true, 6), Drain(bus, message => message.Payload.SequenceEqual(bytes)));
    }

    [Fact]
    public void Batch_WithALargePayloadInTheMiddle_KeepsItsOrder()
    {
        var bus = Connect();
        bus.SendBatch(bus.Id, [new byte[1], new byte[2], new byte[3 * MiB], new byte[4]]);
        Assert.Equal([1, 2, 3 * MiB, 4], Drain(bus, message => message.Payload.Length));
    }

    [Fact]
    public void Parts_UpToTheLimit_ArriveAsOneRunOfBytes()
    {
        var bus = Connect();
        bus.Send(bus.Id, new Payload("first"u8.ToArray(), PayloadPart.Zeroes(int.MaxValue - 9), "last"u8.ToArray()));
        using var message = bus.Receive();
        Assert.Equal(int.MaxValue, message.Payload.Length);
        Assert.Equal("first\0"u8, message.Payload[..6]);
        Assert.Equal("\0last"u8, message.Payload[^5..]);
    }

    [Fact]
    public void Parts_AroundAMemfd_KeepTheirPlaces()
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create("file"u8);
        byte[] large = [.. Enumerable.Repeat((byte)'x', 3 * MiB)];
        bus.Send(bus.Id, new Payload("a"u8.ToArray(), PayloadPart.Zeroes(2), PayloadPart.Memfd(memfd), large));
        using var message = bus.Receive();
        Assert.True(message.Payload.SequenceEqual([.. "a\0\0file"u8, .. large]));
    }

    [Fact]
    public void Call_LongerThanTheServiceAllows_FailsAndLeavesItServing()
    {
        var service = StartEcho(new() { MaxPayloadLength = 1 << 30 });
        var bus = Connect();
        using var memfd = SealedMemfd.Create("x"u8);
        Refused(Errno.EPIPE, () => bus.Call(Name, new Payload(PayloadPart.Zeroes(int.MaxValue), PayloadPart.Memfd(memfd))));
        using var reply = bus.Call(Name, "alive");
        Assert.Equal(("alive", 1UL), (reply.Text, service.DroppedMessages));
    }

    [Fact]
    public void Peek_AtAMessageOverTheLimit_ShowsTheNext()
    {
        var bus = Connect(new() { MaxPayloadLength = 4 });
        bus.SendBatch(bus.Id, [new byte[5], new byte[4]]);
        Assert.True(bus.TryPeek(out var next));
        Assert.Equal((4, 1UL), (next.Payload.Length, bus.DroppedMessages));
    }

    [Fact]
    public async Task PeekByPriority_WhileMoreUrgentMessagesArrive_DropsOnlyThoseOverTheLimit()
    {
        const int Pairs = 100;
        var (sender, bus) = (Connect(), Connect(new() { MaxPayloadLength = 4 }));
        var sending = OnThread(() =>
        {
            for (int i = 0; i < 2 * Pairs; i++)
                sender.Send(bus.Id, new byte[i % 2 == 0 ? 5 : 4], new() { Priority = -i });
        });
        int received = 0;
        for (bool isLast = false; !isLast;)
        {
            isLast = sending.IsCompleted;
            for (; bus.TryPeek(out var next, long.MaxValue) && bus.TryReceiveByPriority(out var taken); received++)
            {
                next.Dispose();
                taken.Dispose();
            }
        }
        await sending;
        Assert.Equal((Pairs, (ulong)Pairs), (received, bus.DroppedMessages));
    }

    [Fact]
    public void Reply_LongerThanTheLimit_StillEndsItsCall()
    {
        StartEcho();
        var bus = Connect(new() { MaxPayloadLength = 4 });
        ulong cookie = bus.Send(Name, "longer", new() { ExpectReply = true });
        using var reply = bus.Receive();
        Assert.Equal((cookie, "longer"), (reply.ReplyCookie, reply.Text));
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Reply_ThatCannotBeSent_IsReportedAndFailsItsCallAtOnce(bool byLane, bool awaited)
    {
        var (caller, callee) = (Connect(), Connect());
        if (byLane)
            OpenLane(caller, callee);
        var pending = caller.CallAsync(callee.Id, "question", new() { Timeout = Timeout.InfiniteTimeSpan }).AsTask();
        using var call = await callee.ReceiveAsync();
        if (awaited)
            await call.ReplyAsync(PayloadPart.Zeroes(1L << 31));
        else
            call.Reply(PayloadPart.Zeroes(1L << 31));

        await RefusedAsync(Errno.EREMOTEIO, pending);
        Assert.Equal(1, callee.FailedReplies);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Reply_TooLargeForTheCallersPool_EndsACallThatNobodyWaitsFor(bool withDescriptor)
    {
        var (caller, callee) = (Connect(new() { PoolSize = 64 << 10 }), Connect());
        using var file = File.OpenHandle("/dev/null");
        ulong cookie = caller.Send(callee.Id, "question", new() { ExpectReply = true, Timeout = Timeout.InfiniteTimeSpan });
        using var call = callee.Receive();
        call.Reply(new byte[MiB], new() { Descriptors = withDescriptor ? [file] : null });

        using var notice = caller.Receive();
        Assert.IsType<ReplyDead>(notice.Notification);
        callee.List();
        Assert.Equal((cookie, 1), (notice.ReplyCookie, callee.FailedReplies));
    }
}
