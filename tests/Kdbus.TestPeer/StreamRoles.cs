using System.Text;

namespace Kdbus.TestPeer;

/// <summary>A publisher or subscriber in a process of its own, which a test can stop, kill, or run as another user.</summary>
internal sealed class StreamRoles(string busPath) : IDisposable
{
    private const int Rounds = 9;
    private const int SamplesPerRound = 2000;

    private readonly BusConnection _bus = BusConnection.Connect(busPath);
    private StreamPublisher? _publisher;
    private StreamSubscriber? _subscriber;

    public string Play(string[] order) => order switch
    {
        ["id"] => $"{_bus.Id.Value}",
        ["pid"] => $"{Environment.ProcessId}",
        ["open", string name] => Do(() => _publisher = _bus.CreatePublisher(name, new() { MaxSampleSize = 64 })),
        ["publish", string text] => Do(() => _publisher!.Publish(Encoding.UTF8.GetBytes(text))),
        ["subscribe", string name, string overflow] => Do(() =>
            _subscriber = _bus.CreateSubscriber(name, new() { Depth = 2, Overflow = Enum.Parse<StreamOverflow>(overflow) })),
        ["receive"] => Receive(),
        ["hold"] => Encoding.UTF8.GetString(_subscriber!.Receive().Payload),
        ["lost"] => $"{_subscriber!.LostSamples}",
        ["allocate", string mode] => $"{MeasureAllocationAsync(awaits: mode == "awaited").GetAwaiter().GetResult()}",
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    public void Dispose() => _bus.Dispose();

    private static string Do(Action action)
    {
        action();
        return "ok";
    }

    private static void Echo(StreamSubscriber requests, StreamPublisher answers)
    {
        foreach (StreamSample request in requests.ReceiveAll())
            answers.Publish(request.Payload);
    }

    private static async Task EchoAsync(StreamSubscriber requests, StreamPublisher answers)
    {
        await foreach (StreamSample request in requests.ReceiveAllAsync())
        {
            using StreamLoan answer = answers.Loan(request.Payload.Length);
            request.CopyTo(answer.Payload);
            await answer.PublishAsync();
        }
    }

    private string Receive()
    {
        using StreamSample sample = _subscriber!.Receive();
        return Encoding.UTF8.GetString(sample.Payload);
    }

    /// <summary>Returns the bytes that the whole process allocates in the median round of round trips.</summary>
    private async Task<long> MeasureAllocationAsync(bool awaits)
    {
        using BusConnection other = BusConnection.Connect(busPath);
        var options = new PublisherOptions { MaxSampleSize = 64, History = 2 };
        using StreamPublisher ping = _bus.CreatePublisher("test.Ping", options);
        using StreamPublisher pong = other.CreatePublisher("test.Pong", options);
        using StreamSubscriber pings = other.CreateSubscriber("test.Ping"), pongs = _bus.CreateSubscriber("test.Pong");
        if (awaits)
            _ = EchoAsync(pings, pong);
        else
            new Thread(() => Echo(pings, pong)) { IsBackground = true }.Start();

        long[] allocated = new long[Rounds];
        for (int round = 0; round < Rounds; round++)
        {
            long before = GC.GetTotalAllocatedBytes(precise: true);
            for (int i = 0; i < SamplesPerRound; i++)
            {
                ping.Publish(i);
                using StreamSample answer = awaits ? await pongs.ReceiveAsync() : pongs.Receive();
                if (answer.Read<int>() != i)
                    throw new InvalidDataException($"Sample {i} came back as {answer.Read<int>()}.");
            }
            allocated[round] = GC.GetTotalAllocatedBytes(precise: true) - before;
        }
        return allocated.Order().ElementAt(Rounds / 2);
    }
}
