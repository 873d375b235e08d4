using System.Globalization;
using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Tests;

public class MemoryTests : BusTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void BlockingPath_OnceWarm_AllocatesNothing(bool lanes)
    {
        StartEcho();
        var bus = Connect(new() { Lanes = lanes });
        byte[] payload = new byte[64];
        ReadOnlyMemory<byte>[] batch = [.. Enumerable.Repeat(payload, 50)];
        Signal signal = "topic";
        bus.Subscribe("topic");

        while (lanes && !Array.Exists(bus.Lanes.Active, lane => lane.IsOpen))
            Exchange();
        Exchange();

        // No warm-up can force what the runtime allocates once, when it binds a native call or a lock is first contended.
        // A steady cost shows in most rounds, and a growing collection in the sum.
        long[] rounds = [.. Enumerable.Range(0, 9).Select(_ => AllocatedBy(Exchange, times: 200)).Order()];
        Assert.Equal(0, rounds[rounds.Length / 2]);
        Assert.InRange(rounds.Sum(), 0, 1024);

        void Exchange()
        {
            bus.Call(Name, payload).Dispose();
            bus.Call(Name, payload, WaitForRoom).Dispose();
            bus.Send(bus.Id, payload, new() { ExpectReply = true });
            using (var call = bus.Receive())
                call.Reply(call.Payload);
            bus.SendBatch(bus.Id, batch, WaitForRoom);
            bus.Publish(signal, payload);
            for (int i = 0; i < batch.Length + 2; i++)
                bus.Receive().Dispose();
        }
    }

    [Fact]
    public void Sleep_OnNewTypesOfCondition_AllocatesNothing()
    {
        using var channel = ChannelFactory.Open(Broker.BusPath, spin: false);
        long[] firstSleeps = [FirstSleep<byte>(), FirstSleep<short>(), FirstSleep<int>()];
        Assert.Equal(0, firstSleeps.Min());

        long FirstSleep<T>() => AllocatedBy(() => channel.Threads.Sleep(new Met<T>(), ulong.MaxValue, default), times: 1);
    }

    [Fact]
    public async Task Pool_AfterABurst_IsRenewed()
    {
        var bus = Connect();
        byte[] burst = new byte[2 * 1024 * 1024];
        Array.Fill(burst, (byte)7);
        bus.Send(bus.Id, burst);
        var held = bus.Receive();
        nint address = AddressOf(held);
        string oldPool = FileMappedAt(address);
        held.Dispose();

        // Light traffic goes on while the pool is switched under it.
        using var patience = new CancellationTokenSource(Patience);
        for (int i = 0; FileMappedAt(address) == oldPool; i++)
        {
            bus.Send(bus.Id, $"{i}");
            Assert.Equal([$"{i}"], Texts(bus));
            await Task.Delay(10, patience.Token);
        }
        bus.Send(bus.Id, burst);
        using var later = bus.Receive();
        Assert.True(later.Payload.SequenceEqual(burst));
    }

    [Fact]
    public async Task Pool_AfterABurstOfSignals_IsRenewed()
    {
        var bus = Connect(new() { SignalQueueDepth = 5000 });
        bus.Subscribe("topic");
        bus.SendBatch(Destination.Broadcast, [.. Enumerable.Repeat("burst"u8.ToArray(), 5000)], new() { Signal = "topic" });
        nint address = Drain(bus, AddressOf)[^1];
        string oldPool = FileMappedAt(address);

        using var patience = new CancellationTokenSource(Patience);
        for (int i = 0; FileMappedAt(address) == oldPool; i++)
        {
            bus.Publish("topic", $"{i}");
            Assert.Equal([$"{i}"], Texts(bus));
            await Task.Delay(10, patience.Token);
        }
        bus.Publish("topic", "later");
        Assert.Equal(["later"], Texts(bus));
    }

    [Fact]
    public async Task GivingBack_ThatFailedOnce_IsTriedAgainUnderLightTraffic()
    {
        int attempts = 0;
        using var timer = new BurstTimer(() => new(Interlocked.Increment(ref attempts) > 1));
        using var patience = new CancellationTokenSource(Patience);
        for (timer.NoteBurst(); Volatile.Read(ref attempts) < 2; timer.NoteUnused())
            await Task.Delay(10, patience.Token);
        Assert.Equal(2, attempts);
    }

    [Fact]
    public async Task Channel_AfterABurst_DiscardsItsDataPages()
    {
        const int Length = 1024 * 1024;
        using var channel = ChannelFactory.Open(Broker.BusPath, spin: false);
        int address;
        lock (channel.Submissions.Lock)
        {
            channel.Submissions.Begin();
            Assert.True(channel.Submissions.TryReserve(Length, out address));
            channel.Memory.Mapping.Span(address, Length).Fill(7);
        }
        using var patience = new CancellationTokenSource(Patience);
        while (channel.Memory.Mapping.At<byte>(address + Length - 1) != 0)
            await Task.Delay(10, patience.Token);
        Assert.False(channel.Memory.Mapping.Span(address + (Length / 2), Length / 2).ContainsAnyExcept((byte)0));
    }

    private static long AllocatedBy(Action action, int times)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int i = 0; i < times; i++)
            action();
        return GC.GetAllocatedBytesForCurrentThread() - before;
    }

    private static unsafe nint AddressOf(Message message)
    {
        fixed (byte* start = message.Payload)
            return (nint)start;
    }

    /// <summary>The inode behind an address.</summary>
    private static string FileMappedAt(nint address) => File.ReadLines("/proc/self/maps")
        .Select(line => line.Split(' ', '-'))
        .Where(fields => ulong.Parse(fields[1], NumberStyles.HexNumber, CultureInfo.InvariantCulture) > (ulong)address)
        .Select(fields => fields.Last(field => field.Length > 0 && field.All(char.IsAsciiDigit)))
        .First();

    private readonly struct Met<T> : IWakeCondition
    {
        public Protocol.Native.WakeReasons Reasons => default;

        public bool IsMet() => true;
    }
}
