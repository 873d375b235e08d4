namespace Kdbus.Benchmark.DataStreams;

/// <summary>How an end of a link waits for a sample.</summary>
internal enum WaitMode
{
    /// <summary>As the library does with default options.</summary>
    Default,

    /// <summary>It asks again and again, and never sleeps.</summary>
    Polling,

    /// <summary>It sleeps at once.</summary>
    Sleeping,
}

/// <summary>A data stream in each direction, with default options but for the size of a sample.</summary>
internal sealed class StreamLink : ISampleLink
{
    private readonly DisposableStack _parts = new();
    private readonly StreamPublisher _publisher;
    private readonly StreamSubscriber _subscriber;
    private readonly WaitMode _mode;
    private StreamLoan _loan;
    private StreamSample _sample;

    private StreamLink(string busPath, string outgoing, string incoming, int maxSize, WaitMode mode)
    {
        ConnectOptions options = mode == WaitMode.Sleeping ? new() { Spin = false } : new();
        BusConnection bus = _parts.Add(BusConnection.Connect(busPath, options));
        _publisher = _parts.Add(bus.CreatePublisher(outgoing, new PublisherOptions { MaxSampleSize = maxSize }));
        _subscriber = _parts.Add(bus.CreateSubscriber(incoming));
        _mode = mode;
    }

    public bool IsConnected => _subscriber.HasPublisher && _publisher.SubscriberCount > 0;

    public static StreamLink OfClient(string busPath, int maxSize, WaitMode mode = WaitMode.Default) =>
        new(busPath, "org.example.Samples", "org.example.Answers", maxSize, mode);

    public static StreamLink OfService(string busPath, WaitMode mode = WaitMode.Default) =>
        new(busPath, "org.example.Answers", "org.example.Samples", PayloadPattern.SmallSize, mode);

    public Span<byte> Loan(int size) => (_loan = _publisher.Loan(size)).Payload;

    public void Publish() => _loan.Publish();

    public ReadOnlySpan<byte> Receive()
    {
        if (_mode == WaitMode.Polling)
        {
            for (BusyWait wait = default; !_subscriber.TryReceive(out _sample);)
                wait.Continue();
        }
        else if (!_subscriber.TryReceive(out _sample, BusyWait.Timeout))
        {
            throw BusyWait.TimedOut();
        }
        return _sample.Payload;
    }

    public void Release() => _sample.Dispose();

    public void Dispose() => _parts.Dispose();
}
