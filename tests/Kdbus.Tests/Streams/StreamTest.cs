using System.Text;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;
using Kdbus.Linux;

namespace Kdbus.Tests.Streams;

public abstract class StreamTest : BusTest
{
    protected static readonly PublisherOptions Small = new() { MaxSampleSize = 64 };
    protected static readonly PublisherOptions Patient = Small with { AllowHoldBack = true };
    protected static readonly SubscriberOptions HoldsBack = new() { Depth = 2, Overflow = StreamOverflow.HoldBackPublisher };

    protected StreamTest()
    {
    }

    private protected StreamTest(Limits limits)
        : base(limits)
    {
    }

    protected static void Publish(StreamPublisher publisher, params string[] texts)
    {
        foreach (string text in texts)
            publisher.Publish(Encoding.UTF8.GetBytes(text));
    }

    protected static string TextOf(StreamSample sample) => Encoding.UTF8.GetString(sample.Payload);

    protected static string Next(StreamSubscriber subscriber)
    {
        using var sample = subscriber.Receive();
        return TextOf(sample);
    }

    /// <summary>Takes all that is queued.</summary>
    protected static List<string> Texts(StreamSubscriber subscriber)
    {
        List<string> texts = [];
        while (subscriber.TryReceive(out var sample))
        {
            using (sample)
                texts.Add(TextOf(sample));
        }
        return texts;
    }

    protected static string[] Numbers(int first, int count) => [.. Enumerable.Range(first, count).Select(number => $"{number}")];

    protected StreamPublisher Open(PublisherOptions options = null) => Connect().CreatePublisher(Name, options ?? Small);

    protected StreamSubscriber Subscribe(SubscriberOptions options = null) => Connect().CreateSubscriber(Name, options);

    private protected LanePeer StartPeer() => new([], AppContext.BaseDirectory, "streams", Broker.BusPath);

    private protected T OnBus<T>(Func<Bus, T> work)
    {
        var done = new TaskCompletionSource<T>();
        Broker.Runtime.Loop.Post(() => done.SetResult(work(Broker.Runtime.Domain.FindBus(DomainLocation.UserBusName))));
        Assert.True(done.Task.Wait(Patience));
        return done.Task.Result;
    }
}
