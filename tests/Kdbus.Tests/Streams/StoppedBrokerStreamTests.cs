using Kdbus.Protocol.Native;

namespace Kdbus.Tests.Streams;

/// <summary>The broker stops after it has announced news for a port, and before the port could fetch it.</summary>
public sealed class StoppedBrokerStreamTests : StreamTest
{
    [Fact]
    public async Task AsyncMethods_ReturnAtOnceAndFinishWhenTheBrokerGoesOn()
    {
        var bus = Connect();
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Small), bus.CreateSubscriber(Name));
        Task publishing;
        Task<StreamSample> receiving;
        using (StopWithNewsFor(bus))
        {
            var loan = publisher.Loan(4);
            "late"u8.CopyTo(loan.Payload);
            (publishing, receiving) = (loan.PublishAsync().AsTask(), subscriber.ReceiveAsync().AsTask());
            Assert.Equal((false, false), (publishing.IsCompleted, receiving.IsCompleted));
        }

        await publishing;
        Assert.Equal("late", TextOf(await receiving));
    }

    [Fact]
    public async Task Waits_CanBeCancelled()
    {
        var bus = Connect();
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Small), bus.CreateSubscriber(Name));
        using var stop = StopWithNewsFor(bus);
        using var source = new CancellationTokenSource();
        var token = source.Token;
        Task[] waits =
        [
            OnThread(() => publisher.Publish("x"u8, token)), OnThread(() => subscriber.Receive(token)),
            publisher.Loan(1).PublishAsync(token).AsTask(), subscriber.ReceiveAsync(token).AsTask(),
        ];
        await source.CancelAsync();

        foreach (var wait in waits)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => wait);
    }

    [Fact]
    public void MethodsThatDoNotWait_GiveUpAndLoseNothing()
    {
        var bus = Connect();
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Small), bus.CreateSubscriber(Name));
        Publish(publisher, "1");
        Assert.True(subscriber.HasPublisher);
        StreamLoan loan;
        using (StopWithNewsFor(bus))
        {
            loan = publisher.Loan(1);
            "2"u8.CopyTo(loan.Payload);
            Assert.False(loan.TryPublish());
            Assert.False(subscriber.TryReceive(out _));
            Assert.False(subscriber.TryReceive(out _, TimeSpan.FromMilliseconds(1)));
            Assert.Equal((1, true, 0UL), (publisher.SubscriberCount, subscriber.HasPublisher, subscriber.LostSamples));

            // The news might be that a subscriber has lost its right.
            var arena = subscriber.Port.LiveLink.ArenaMemory;
            Assert.Equal(-1, arena.Span(4096, (int)arena.Length - 4096).IndexOf((byte)'2'));
        }

        loan.Publish();
        Assert.Equal(("1", "2"), (Next(subscriber), Next(subscriber)));
    }

    [Fact]
    public async Task Waits_WithoutAToken_TimeOutAndLeaveThePortUsable()
    {
        var bus = Connect();
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Small), bus.CreateSubscriber(Name));
        var patience = subscriber.Port.Patience;
        using (StopWithNewsFor(bus))
        {
            publisher.Port.Patience = subscriber.Port.Patience = TimeSpan.FromMilliseconds(1);
            Refused(Errno.ETIMEDOUT, () => Publish(publisher, "never"));
            await RefusedAsync(Errno.ETIMEDOUT, subscriber.ReceiveAsync().AsTask());
            publisher.Port.Patience = subscriber.Port.Patience = patience;
        }

        Publish(publisher, "again");
        Assert.Equal("again", Next(subscriber));
    }

    private IDisposable StopWithNewsFor(BusConnection bus)
    {
        var stop = StopBroker();
        for (ulong port = 0; port < 16; port++)
            bus.Lanes.Channel.Memory.Mapping.At<uint>(new PortId(port).CounterOffset) += 1000;
        return stop;
    }
}
