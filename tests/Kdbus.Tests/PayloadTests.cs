using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Tests;

public class PayloadTests : BusTest
{
    private const int MiB = 1024 * 1024;

    [Fact]
    public void Send_WithOptions_ArrivesWithThem()
    {
        var (sender, receiver) = (Connect(), Connect());
        receiver.AcquireName(Name);
        ulong cookie = sender.Send(Name, "hello"u8, new() { Priority = -3, PayloadType = new(7), Cookie = 99 });
        using var message = receiver.Receive();
        Assert.Equal((sender.Id, (Destination)Name, "hello"), (message.Sender, message.Destination, message.Text));
        Assert.Equal((99UL, 99UL, -3L, new PayloadType(7)), (cookie, message.Cookie, message.Priority, message.PayloadType));
        Assert.False(message.IsCall || message.IsSignal);
        Assert.Null(message.Notification);
        Assert.Empty(message.Topics);
        Refused(Errno.EREMCHG, () => sender.Send(new Destination(sender.Id, Name), "x"));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(4097)]
    [InlineData(2 * MiB)]
    public async Task Send_AnySize_ArrivesWhole(int size)
    {
        var bus = Connect();
        byte[] bytes = RandomBytes(size);
        bus.Send(bus.Id, bytes);
        Assert.Equal([bytes], Drain(bus, message => message.Payload.ToArray()));
        await bus.SendAsync(bus.Id, bytes);
        Assert.Equal([bytes], Drain(bus, message => message.Payload.ToArray()));
    }

    [Fact]
    public async Task Send_BeyondALimit_SaysWhichAndSendsNothing()
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create("x"u8);
        PayloadPart[] oneTooMany = [new byte[1], PayloadPart.Zeroes(int.MaxValue)];
        Assert.EndsWith(
            "its 2147483648 bytes are over the limit of 2147483647.",
            Refused(Errno.EMSGSIZE, () => bus.Send(bus.Id, new Payload(oneTooMany))).Message);
        await RefusedAsync(Errno.EMSGSIZE, bus.SendAsync(bus.Id, new Payload(oneTooMany)).AsTask());
        Refused(Errno.EMSGSIZE, () => bus.Send(bus.Id, PayloadPart.Zeroes(long.MaxValue)));
        Refused(Errno.E2BIG, () => bus.Send(bus.Id, new Payload([.. Enumerable.Repeat(PayloadPart.Memfd(memfd), 17)])));
        Refused(Errno.EMFILE, () => bus.Send(bus.Id, "x", new() { Descriptors = [.. Enumerable.Repeat(memfd, 40)] }));
        Refused(Errno.EMSGSIZE, () => bus.Send(bus.Id, new Payload([.. Enumerable.Repeat(PayloadPart.Zeroes(1), 2000)])));
        Assert.Empty(Texts(bus));
    }

    [Fact]
    public void Send_PartsOfEachKind_CanBeReadApartOrJoined()
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create(10_000, span => "file"u8.CopyTo(span[5000..]));
        bus.Send(
            bus.Id, new Payload("ab"u8.ToArray(), PayloadPart.Zeroes(3), Array.Empty<byte>(), PayloadPart.Memfd(memfd, 5000, 4)));
        using var message = bus.Receive();
        Assert.Equal("ab\0\0\0file", message.Text);
        Assert.Equal(
            [(PayloadPartKind.Bytes, 2UL, 0L), (PayloadPartKind.Zeroes, 3, 0), (PayloadPartKind.Memfd, 4, 5000)],
            message.Parts.Select(part => (part.Kind, part.Length, part.MemfdStart)));
        Assert.Equal(new byte[3], message.Parts[1].Span);
        Assert.Equal("file"u8, message.Parts[2].Span);
    }

    [Fact]
    public void Payload_LargeMemfd_IsReadInPlaceAndCanBeForwarded()
    {
        var bus = Connect();
        using (var memfd = SealedMemfd.Create(64 * MiB, span => (span[0], span[^1]) = (1, 2)))
            bus.Send(bus.Id, PayloadPart.Memfd(memfd));
        using (var first = bus.Receive())
        {
            Assert.True(first.Payload == first.Parts[0].Span);
            bus.Send(
                bus.Id, new Payload(PayloadPart.Memfd(first.Parts[0].Memfd, (60 * MiB) + 1, (4 * MiB) - 1), new byte[] { 3 }));
        }
        using var second = bus.Receive();
        Assert.Equal((4 * MiB, 2, 3), (second.Payload.Length, second.Payload[^2], second.Payload[^1]));
    }

    [Fact]
    public void Payload_MoreThanASpanHolds_SaysSo()
    {
        var bus = Connect();
        using var sparse = SealedMemfd.Create(int.MaxValue, span => span[0] = 1);
        bus.Send(bus.Id, new Payload(PayloadPart.Memfd(sparse), PayloadPart.Zeroes(1)));
        using var message = bus.Receive();
        Refused(Errno.EMSGSIZE, () => _ = message.Payload);
    }

    [Fact]
    public void Descriptors_MessageDisposed_AreClosedUnlessDetached()
    {
        var bus = Connect();
        using SafeFileHandle one =
            SealedMemfd.Create("1"u8), two = SealedMemfd.Create("22"u8), body = SealedMemfd.Create("333"u8);
        bus.Send(bus.Id, PayloadPart.Memfd(body), new() { Descriptors = [one, two] });
        var message = bus.Receive();
        var closed = message.Descriptors[0];
        Assert.Equal((1, "333"), (RandomAccess.GetLength(closed), message.Text));
        using var kept = message.Detach(message.Descriptors[1]);
        Assert.Throws<ArgumentException>(() => message.Detach(one));
        message.Dispose();
        Assert.True(closed.IsClosed);
        Assert.Equal(2, RandomAccess.GetLength(kept));
    }

    [Fact]
    public void Send_BadDescriptor_IsRefusedAndTheConnectionGoesOn()
    {
        var (bus, wary) = (Connect(), Connect(new() { AcceptDescriptors = false }));
        var file = SealedMemfd.Create("x"u8);
        Refused(Errno.ECOMM, () => bus.Send(wary.Id, "x", new() { Descriptors = [file] }));
        Refused(
            Errno.EBADF, () => bus.Send(bus.Id, "x", new() { Descriptors = [new SafeFileHandle(1_000_000, ownsHandle: false)] }));
        file.Dispose();
        Assert.Throws<ObjectDisposedException>(() => bus.Send(bus.Id, "x", new() { Descriptors = [file] }));
        bus.Send(bus.Id, "still here");
        Assert.Equal(["still here"], Texts(bus));
    }

    [Fact]
    public void Message_Disposed_ThrowsThoughItsLeaseIsReused()
    {
        var bus = Connect();
        bus.Send(bus.Id, "old");
        var old = bus.Receive();
        var part = old.Parts[0];
        old.Dispose();
        bus.Send(bus.Id, "new");
        using var current = bus.Receive();

        Assert.Throws<ObjectDisposedException>(() => old.Text);
        Assert.Throws<ObjectDisposedException>(() => part.Span.Length);
        Assert.Throws<ObjectDisposedException>(() => default(Message).Sender);
        old.Dispose();
        Assert.Equal("new", current.Text);
    }

    [Fact]
    public void Message_ConnectionDisposed_StaysReadableAndItsSpansNeverFault()
    {
        var bus = Connect();
        using var memfd = SealedMemfd.Create("in the memfd"u8);
        bus.Send(bus.Id, new Payload("in the pool"u8.ToArray(), PayloadPart.Memfd(memfd)));
        var message = bus.Receive();
        bus.Dispose();
        ReadOnlySpan<byte> pool = message.Parts[0].Span, mapped = message.Parts[1].Span;
        Assert.Equal("in the pool"u8, pool);
        Assert.Equal("in the memfd"u8, mapped);

        message.Dispose();
        Assert.False(pool.SequenceEqual("in the pool"u8));
        Assert.False(mapped.SequenceEqual("in the memfd"u8));
    }

    [Fact]
    public async Task SendBatch_MixedSizesAndWaitingForRoom_DeliversAllInOrder()
    {
        var (sender, receiver) = (Connect(), Connect());
        var random = new Random(1);
        byte[] bytes = RandomBytes(2 * MiB);
        ReadOnlyMemory<byte>[] batch =
            [.. Enumerable.Range(0, 5000).Select(i => bytes.AsMemory(i, random.Next(i % 100 < 4 ? bytes.Length - i : 200)))];
        var sending = OnThread(async () =>
        {
            sender.SendBatch(receiver.Id, batch, WaitForRoom);
            await sender.SendBatchAsync(receiver.Id, batch, WaitForRoom);
        });
        for (int i = 0; i < 2 * batch.Length; i++)
        {
            using var message = receiver.Receive();
            Assert.Equal((ulong)i + 1, message.Cookie);
            Assert.True(message.Payload.SequenceEqual(batch[i % batch.Length].Span));
        }
        await await sending;
    }

    [Fact]
    public void SendBatch_OneIsRefused_StopsThereAndSaysHowFarItGot()
    {
        var bus = Connect(new() { PoolSize = MiB });
        ReadOnlyMemory<byte>[] batch = [new byte[1], new byte[2], new byte[2 * MiB], new byte[4]];
        Assert.Equal(2, Refused(Errno.ENOBUFS, () => bus.SendBatch(bus.Id, batch)).SentCount);
        bus.SendBatch(bus.Id, []);
        Assert.Equal([1, 2], Drain(bus, message => message.Payload.Length));
        Assert.Equal(Fill(bus, bus), Texts(bus).Count);
    }

    [Fact]
    public async Task Send_ManyThreadsToManyThreads_DeliversEachOnce()
    {
        var (sender, receiver) = (Connect(), Connect());
        const int Threads = 4, Each = 2000;
        var receiving = Enumerable.Range(0, Threads).Select(thread => OnThread(async () =>
        {
            List<int> numbers = [];
            while (numbers.Count < Each)
            {
                using var message = thread % 2 == 0 ? receiver.Receive() : await receiver.ReceiveAsync();
                numbers.Add(MemoryMarshal.Read<int>(message.Payload));
            }
            return numbers;
        }).Unwrap()).ToArray();
        await Task.WhenAll(Enumerable.Range(0, Threads).Select(thread => OnThread(() =>
        {
            for (int number = thread * Each; number < (thread + 1) * Each; number++)
            {
                using var memfd = number % 50 == 0 ? SealedMemfd.Create(BitConverter.GetBytes(number)) : null;
                sender.Send(
                    receiver.Id, memfd is null ? BitConverter.GetBytes(number) : (Payload)PayloadPart.Memfd(memfd), WaitForRoom);
            }
        })));
        Assert.Equal(Enumerable.Range(0, Threads * Each), (await Task.WhenAll(receiving)).SelectMany(numbers => numbers).Order());
    }

    private static byte[] RandomBytes(int count)
    {
        byte[] bytes = new byte[count];
        new Random(count).NextBytes(bytes);
        return bytes;
    }
}
