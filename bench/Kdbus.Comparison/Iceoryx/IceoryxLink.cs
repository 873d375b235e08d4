using Kdbus.Benchmark.DataStreams;
using static Kdbus.Comparison.Iceoryx.IceoryxBinding;

namespace Kdbus.Comparison.Iceoryx;

/// <summary>An iceoryx publisher and subscriber with default options. It polls, or sleeps in a wait set.</summary>
internal sealed unsafe class IceoryxLink : ISampleLink
{
    // The C binding has no function for a payload's size. This is where iceoryx 2.0's ChunkHeader has it, before the payload.
    private const int SizeOffset = -12;

    private readonly nint _publisher;
    private readonly nint _subscriber;
    private readonly nint _waitSet;
    private nint _loan;
    private nint _sample;

    private IceoryxLink(string outgoing, string incoming, WaitMode mode)
    {
        SetLogLevel(LogLevel.Warning);
        InitRuntime($"bench-{Environment.ProcessId}");
        _publisher = InitPublisher(out _, "Bench", $"{mode}", outgoing, options: 0);
        _subscriber = InitSubscriber(out _, "Bench", $"{mode}", incoming, options: 0);
        if (mode == WaitMode.Polling)
            return;
        _waitSet = InitWaitSet(out _);
        if (Attach(_waitSet, _subscriber, SubscriberState.HasData, id: 0, callback: 0) is not WaitSetResult.Success and var error)
            throw new IOException($"iceoryx could not attach a subscriber to a wait set: error {error}.");
    }

    public bool IsConnected => HasSubscribers(_publisher);

    public static IceoryxLink OfClient(WaitMode mode) => new("Samples", "Answers", mode);

    public static IceoryxLink OfService(WaitMode mode) => new("Answers", "Samples", mode);

    public Span<byte> Loan(int size) => LoanChunk(_publisher, out _loan, (uint)size) is not AllocationResult.Success and var error
        ? throw new IOException($"iceoryx could not loan {size} bytes: error {error}.")
        : new Span<byte>((void*)_loan, size);

    public void Publish() => PublishChunk(_publisher, _loan);

    public ReadOnlySpan<byte> Receive()
    {
        for (BusyWait wait = default; !TryTake();)
        {
            if (_waitSet == 0)
                wait.Continue();
            else
                Wait(_waitSet, out _, capacity: 1, out _);
        }
        return new ReadOnlySpan<byte>((void*)_sample, *(int*)(_sample + SizeOffset));
    }

    public void Release() => ReleaseChunk(_subscriber, _sample);

    public void Dispose()
    {
        if (_waitSet != 0)
            DeinitWaitSet(_waitSet);
        DeinitSubscriber(_subscriber);
        DeinitPublisher(_publisher);
    }

    private bool TryTake() => TakeChunk(_subscriber, out _sample) switch
    {
        ReceiveResult.Success => true,
        ReceiveResult.NoChunkAvailable => false,
        var error => throw new IOException($"iceoryx could not take a sample: error {error}."),
    };
}
