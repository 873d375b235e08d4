using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Tests;

public sealed class HostingTests
{
    [Fact]
    public async Task Broker_Hosted_ServesOtherProcessesUntilDisposed()
    {
        using var scratch = new Scratch();
        using var broker = BusBroker.Start();
        using var service = BusConnection.Connect(broker.BusPath);
        using var peer = new PeerProcess(scratch);
        service.AcquireName("org.example.Hosted");

        peer.Do($"connect {broker.BusPath}");
        peer.Tell("call org.example.Hosted");
        service.Next().Reply("welcome");
        Assert.Equal("ok", peer.ReadLine());

        await broker.DisposeAsync();
        Assert.True(broker.Completion.IsCompletedSuccessfully);
        Assert.False(Path.Exists(broker.DomainPath));
        Assert.Equal("ECONNRESET", peer.Ask("receive"));
    }

    [Fact]
    public void Start_DirectoryAlreadyServed_ThrowsUntilTheFirstBrokerIsDisposed()
    {
        using var scratch = new Scratch();
        var options = new BusBrokerOptions { DomainPath = scratch["domain"] };
        using (BusBroker.Start(options))
            Assert.Contains("another broker", Assert.Throws<IOException>(() => BusBroker.Start(options)).Message);

        using var second = BusBroker.Start(options);
        using var client = BusConnection.Connect(second.BusPath);
        Assert.Equal(new ConnectionId(1), client.Id);
    }

    [Fact]
    public async Task Logger_Blocks_DoesNotHoldUpTheBus()
    {
        var logger = new StuckLogger();
        using var broker = BusBroker.Start(new() { Logger = logger });
        for (int i = 0; i < 3; i++)
        {
            using var stranger = new RawSocket(broker.BusPath);
            stranger.Write("?"u8);
            stranger.WaitForEnd();
            Assert.Contains("speaks no protocol", await logger.FirstLine.Task.WaitAsync(Patience.Limit));
        }
        logger.Release.SetResult();
    }

    private sealed class StuckLogger : ILogger
    {
        public TaskCompletionSource<string> FirstLine { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public TaskCompletionSource Release { get; } = new();

        public bool IsEnabled(LogLevel logLevel) => true;

        public IDisposable BeginScope<TState>(TState state) => null;

        public void Log<TState>(
            LogLevel logLevel, EventId eventId, TState state, Exception exception, Func<TState, Exception, string> formatter)
        {
            FirstLine.TrySetResult(formatter(state, exception));
            Release.Task.Wait();
        }
    }
}
