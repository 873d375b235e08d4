using System.Diagnostics;
using System.Runtime.CompilerServices;
using Kdbus;

const string Frames = "com.example.Camera.Frames";
const int FrameSize = 8 << 20;
const int FrameCount = 60;

return await Sample.RunAsync(() => args switch
{
    [] => DemoAsync(),
    ["film"] => FilmAsync(),
    ["fast"] => WatchAsync("fast", new SubscriberOptions { Overflow = StreamOverflow.HoldBackPublisher }, TimeSpan.Zero),
    ["slow"] => WatchAsync("slow", new SubscriberOptions { Depth = 1 }, TimeSpan.FromMilliseconds(100)),
    ["late"] => WatchAsync("late", new SubscriberOptions(), TimeSpan.Zero),
    _ => throw new ArgumentException("Usage: Camera [film | fast | slow | late]"),
});

static async Task FilmAsync()
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    using StreamPublisher camera = await OpenCameraAsync(bus);
    await TakeFramesAsync(camera);
}

static async Task<StreamPublisher> OpenCameraAsync(BusConnection bus)
{
    var options = new PublisherOptions { MaxSampleSize = FrameSize, History = 3, AllowHoldBack = true };
    StreamPublisher camera = await bus.CreatePublisherAsync(Frames, options);
    return camera;
}

static async Task TakeFramesAsync(StreamPublisher camera)
{
    using var shutter = new PeriodicTimer(TimeSpan.FromMilliseconds(10));
    for (int count = 1; count <= FrameCount && await shutter.WaitForNextTickAsync(); count++)
    {
        using StreamLoan frame = camera.Loan(FrameSize);
        frame.Payload.Fill((byte)count);
        frame.As<FrameHeader>() = new FrameHeader(Brightness: (byte)count, IsLast: count == FrameCount);
        await frame.PublishAsync();
    }
}

static async Task WatchAsync(string who, SubscriberOptions options, TimeSpan workPerFrame)
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    using StreamSubscriber viewer = await bus.CreateSubscriberAsync(Frames, options);
    bus.Publish("subscribed");

    List<ulong> seen = [];
    await foreach (StreamSample frame in viewer.ReceiveAllAsync())
    {
        FrameHeader header = frame.Read<FrameHeader>();
        await Task.Delay(workPerFrame);
        if (frame.Payload[Unsafe.SizeOf<FrameHeader>()..].ContainsAnyExcept(header.Brightness))
            throw new IOException($"Frame {frame.Number} is damaged.");
        seen.Add(frame.Number);
        if (header.IsLast)
            break;
    }
    Console.WriteLine($"The {who} subscriber got {seen.Count} frames, {seen[0]} to {seen[^1]}, and lost {viewer.LostSamples}");
}

static async Task DemoAsync()
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    bus.Subscribe("subscribed");
    Process[] early = [Sample.Start("fast"), Sample.Start("slow")];
    foreach (Process _ in early)
        (await bus.ReceiveAsync()).Dispose();

    using StreamPublisher camera = await OpenCameraAsync(bus);
    await TakeFramesAsync(camera);

    // This one starts after the last frame, and gets the history.
    await Sample.FinishAsync([Sample.Start("late"), .. early]);
}

internal readonly record struct FrameHeader(byte Brightness, bool IsLast);
