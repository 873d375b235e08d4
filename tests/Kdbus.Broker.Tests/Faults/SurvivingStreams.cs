using System.Text;
using Kdbus.Core.Accounting;
using Kdbus.TestPeer;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>
/// The ends of data streams that outlive the victims: a subscriber to their stream, and a publisher for them with a subscriber of
/// its own. The subscribers hold their publishers back, so they must get every sample.
/// </summary>
internal sealed class SurvivingStreams : IDisposable
{
    private const int MaxSampleSize = 10_000;
    private const int BurstLength = 16;

    private static readonly SubscriberOptions LosesNothing = new() { Overflow = StreamOverflow.HoldBackPublisher };

    private readonly BusConnection _bus;
    private readonly StreamSubscriber _ofVictims;
    private readonly StreamPublisher _publisher;
    private readonly StreamSubscriber _ofSurvivor;
    private ulong _received;

    public SurvivingStreams(BusConnection bus)
    {
        _bus = bus;
        _ofVictims = bus.CreateSubscriber(Victim.DyingStream, LosesNothing);

        // There is one seat for all victims, and no spare buffer, so that a leak of either shows.
        _publisher = bus.CreatePublisher(
            Victim.SteadyStream, new() { MaxSampleSize = MaxSampleSize, MaxSubscribers = 2, History = 2, AllowHoldBack = true });
        _ofSurvivor = bus.CreateSubscriber(Victim.SteadyStream, LosesNothing);
    }

    /// <summary>The samples that the surviving subscriber has had from the surviving publisher.</summary>
    public ulong Received => Volatile.Read(ref _received);

    public bool HasDyingPublisher => _bus.SurveyStreams().Count > 1;

    public bool HasDyingSubscriber => _bus.SurveyStreams()[0].Subscribers > 1;

    public void Publish(CancellationToken ending)
    {
        var random = new Random(Soak.Seed);
        for (ulong number = 1; ; number++)
        {
            using StreamLoan loan = _publisher.Loan(random.Next(1, MaxSampleSize + 1));
            loan.Payload.Fill((byte)number);
            loan.Publish(ending);

            // This leaves the processors to the victims.
            if (number % BurstLength == 0 && ending.WaitHandle.WaitOne(1))
                return;
        }
    }

    public void ReadSurvivor(CancellationToken ending)
    {
        foreach (StreamSample sample in _ofSurvivor.ReceiveAll(ending))
            Assert.Equal((Interlocked.Increment(ref _received), true), (sample.Number, Victim.IsWhole(sample)));
    }

    public void ReadVictims(Ledger ledger, CancellationToken ending)
    {
        foreach (StreamSample sample in _ofVictims.ReceiveAll(ending))
            Assert.Equal(sample.Number, (ulong)ledger.Receive(Encoding.UTF8.GetString(sample.Payload)).Sequence + 1);
    }

    /// <summary>
    /// Shows that no victim is still charged to the user: what the survivors leave of each limit can be taken, and no more.
    /// </summary>
    public void AssertOnlySurvivorsAreCharged()
    {
        var limits = new Limits();
        long streams = limits.StreamsPerUser - 1, subscriptions = limits.SubscriptionsPerUser - 2;
        Assert.Equal(streams, CountUntilRefused(number => _bus.CreatePublisher($"a.S{number}", new() { MaxSampleSize = 1 })));
        Assert.Equal(subscriptions, CountUntilRefused(_ => _bus.CreateSubscriber("a.Unpublished")));

        // This leaves less free than the stream of any victim takes.
        const int Buffers = 100, Page = 4096;
        long free = limits.StreamBytesPerUser - _bus.SurveyStreams().Single().Shape.ArenaSize - Page;
        _bus.CreatePublisher("a.Huge", new() { MaxSampleSize = (int)(free / Buffers / Page * Page) }).Dispose();
    }

    public void Dispose() => Array.ForEach<IDisposable>([_ofVictims, _ofSurvivor, _publisher], port => port.Dispose());

    private static int CountUntilRefused(Func<int, IDisposable> open)
    {
        List<IDisposable> ports = [];
        BusException refusal = Assert.Throws<BusException>(void () =>
        {
            while (true)
                ports.Add(open(ports.Count));
        });
        Assert.Equal(Errno.EMFILE, refusal.Errno);
        ports.ForEach(port => port.Dispose());
        return ports.Count;
    }
}
