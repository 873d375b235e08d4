using Kdbus.Core.Accounting;
using Kdbus.Protocol;

namespace Kdbus.Tests;

/// <summary>A size past a limit is refused at once, and the message gives both.</summary>
public sealed class SizeLimitTests() : BusTest(new Limits { QueuedMemfdBytes = 8 << 20 })
{
    private const int Large = 3 << 20;

    // A sixth of this pool is 174762 bytes, and half is 524288. A message has 96 bytes beyond its one vec.
    private static readonly ConnectOptions SmallPool = new() { PoolSize = 1 << 20 };

    [Theory]
    [InlineData(1)]
    [InlineData(Large)]
    public async Task Send_PastAFixedLimit_FailsWithoutTheBroker(int length)
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create("x"u8);
        byte[] bytes = new byte[length];
        int made = length == Large ? 1 : 0;
        using var stop = StopBroker();
        await Check(Errno.EMFILE, "17 descriptors, over the limit of 16.", bus.Id, [bytes], new()
        {
            Descriptors = [.. Enumerable.Repeat(memfd, 17)],
        });
        await Check(
            Errno.E2BIG, "17 memfds, over the limit of 16.", bus.Id,
            [bytes, new byte[1], .. Enumerable.Repeat(PayloadPart.Memfd(memfd), 17 - made)]);
        await Check(Errno.EINVAL, "name has 256 bytes, over the limit of 255.", "a." + new string('b', 254), [bytes]);

        async Task Check(Errno errno, string ending, Destination to, PayloadPart[] parts, SendOptions options = default)
        {
            Assert.EndsWith(ending, Refused(errno, () => bus.Send(to, new Payload(parts), options)).Message);
            var sending = bus.SendAsync(to, new Payload(parts), options);
            Assert.True(sending.IsFaulted);
            Assert.EndsWith(ending, (await Assert.ThrowsAsync<BusException>(sending.AsTask)).Message);
        }
    }

    [Fact]
    public void Send_PastAFixedLimit_DoesNotReadThePayload()
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create("x"u8);
        using var memory = new UnreadableMemory(Large);
        SendOptions options = new() { Descriptors = [.. Enumerable.Repeat(memfd, 17)] };
        Refused(Errno.EMFILE, () => bus.Send(bus.Id, PayloadPart.Bytes(memory.Whole), options));
    }

    [Fact]
    public void Send_AtTheFixedLimits_Arrives()
    {
        var bus = Connect();
        string name = "a." + new string('b', 253);
        bus.AcquireName(name);
        using var memfd = SealedMemfd.Create("x"u8);
        PayloadPart[] parts = [new byte[Large], new byte[1], .. Enumerable.Repeat(PayloadPart.Memfd(memfd), 15)];
        bus.Send(name, new Payload(parts), new() { Descriptors = [.. Enumerable.Repeat(memfd, 16)] });
        Assert.Equal([Large + 16UL], Drain(bus, message => message.PayloadLength));
    }

    [Fact]
    public void Headers_AndCommands_GiveTheirSize()
    {
        var bus = Connect();
        PayloadPart[] parts = [.. Enumerable.Repeat(PayloadPart.Zeroes(1), 2000)];
        Says(Errno.EMSGSIZE, "64064 bytes, over the limit of 32768.", () => bus.Send(bus.Id, new Payload(parts)));
        Says(Errno.EMSGSIZE, "40048 bytes, over the limit of 32768.", () => bus.AcquireName(new string('a', 40_000)));
    }

    [Fact]
    public void Names_AndLabels_GiveTheirLength()
    {
        var bus = Connect();
        string name = "a." + new string('b', 298);
        Says(Errno.EINVAL, "300 bytes, over the limit of 255.", () => bus.AcquireName(name));
        ConnectOptions activator = new() { Kind = ConnectionKind.Activator, Name = name };
        Says(Errno.EINVAL, "300 bytes, over the limit of 255.", () => Connect(activator));
        Says(Errno.ENAMETOOLONG, "64 bytes, over the limit of 63.", () => Connect(new() { Description = new string('d', 64) }));
        string label = new('n', 100 - $"{Linux.CurrentProcess.EffectiveUserId}-".Length);
        BusOptions options = new() { DomainPath = Broker.DomainPath };
        Says(Errno.ENAMETOOLONG, "100 bytes, over the limit of 63.", () => OwnedBus.Create(label, options));
        options = options with { Bloom = new(8192, 1) };
        Says(Errno.EINVAL, "8192 bytes, over the limit of 4096.", () => OwnedBus.Create("b", options));
        Says(Errno.EINVAL, $"{Refusal.BadName.Explain()}.", () => bus.AcquireName("short"));
    }

    [Theory]
    [InlineData(2L << 30, "has 2147483648 bytes")]
    [InlineData(1L << 50, "has at least 4398046510080 bytes")]
    public void Pool_TooLarge_GivesItsSize(long size, string text) =>
        Says(Errno.ENOMEM, $"{text}, over the limit of 1073741824.", () => Connect(new() { PoolSize = size }));

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Payload_ThatCouldNeverFit_FailsAndDoesNotWait(bool waits)
    {
        (var sender, var receiver) = (Connect(), Connect(SmallPool));
        SendOptions options = new() { WaitForRoom = waits };
        const string Text = "200096 bytes, over the limit of 174762 that";
        Says(Errno.ENOBUFS, Text, () => sender.Send(receiver.Id, new byte[200_000], options));
        Says(Errno.ENOBUFS, Text, () => sender.Call(receiver.Id, new byte[200_000], options));
        Task sending = sender.SendAsync(receiver.Id, new byte[200_000], options).AsTask();
        var failure = await Assert.ThrowsAsync<BusException>(() => sending);
        Assert.Contains(Text, failure.Message);
        Says(Errno.ENOBUFS, "9216 KiB, over the limit of 8192.", () => sender.Send(receiver.Id, new byte[9 << 20], options));
        ReadOnlyMemory<byte>[] batch = [new byte[1], new byte[200_000]];
        Assert.Equal(1, Says(Errno.ENOBUFS, Text, () => sender.SendBatch(receiver.Id, batch, options)).SentCount);
    }

    [Fact]
    public void Payload_ThatWouldFitLater_TellsNothingOfTheQueueOrOfAMonitor()
    {
        (var sender, var receiver) = (Connect(), Connect(SmallPool));
        Connect(new() { Kind = ConnectionKind.Monitor, PoolSize = 64 << 10 });
        sender.Send(receiver.Id, new byte[100_000]);
        Says(Errno.ENOBUFS, $"{Refusal.QueueBytesExceeded.Explain()}.", () => sender.Send(receiver.Id, new byte[100_000]));
    }

    [Fact]
    public async Task Reply_ThatCouldNeverFit_IsExplainedToBothEnds()
    {
        (var caller, var service) = (Connect(SmallPool), Connect());
        var reported = new TaskCompletionSource<BusException>();
        service.ReplyFailed += (_, refusal) => reported.SetResult(refusal);
        var calling = caller.CallAsync(service.Id, "x").AsTask();
        using (var call = service.Receive())
            call.Reply(new byte[600_000]);
        const string Text = "600096 bytes, over the limit of 524288 that";
        var failure = await Assert.ThrowsAsync<BusException>(() => calling);
        Assert.Equal(Errno.ENOBUFS, failure.Errno);
        Assert.StartsWith($"Cannot get the reply of {service.Id}: ", failure.Message);
        Assert.Contains(Text, failure.Message);

        // The failure of a posted reply is found with the next command.
        service.AcquireName(Name);
        Assert.Contains(Text, (await reported.Task.WaitAsync(Patience)).Message);
    }

    private static BusException Says(Errno errno, string text, Action action)
    {
        BusException refusal = Refused(errno, action);
        Assert.Contains(text, refusal.Message);
        return refusal;
    }

    private sealed class UnreadableMemory(int length) : System.Buffers.MemoryManager<byte>
    {
        public ReadOnlyMemory<byte> Whole => CreateMemory(length);

        public override Span<byte> GetSpan() => throw new InvalidOperationException("The payload was read.");

        public override System.Buffers.MemoryHandle Pin(int elementIndex = 0) => throw new NotSupportedException();

        public override void Unpin() => throw new NotSupportedException();

        protected override void Dispose(bool disposing)
        {
        }
    }
}
