using System.Collections.Concurrent;
using Kdbus.Broker;
using Kdbus.Core.Accounting;

namespace Kdbus.Tests;

/// <summary>Gives each test a private broker. A test that hangs has its connections disposed, and so fails.</summary>
public abstract class BusTest : IDisposable
{
    protected const string Name = "com.example.Test";

    protected static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);
    protected static readonly SendOptions WaitForRoom = new() { WaitForRoom = true };

    private readonly ConcurrentBag<BusConnection> _connections = [];
    private readonly Timer _watchdog;

    protected BusTest()
        : this(new Limits())
    {
    }

    private protected BusTest(Limits limits)
    {
        Broker = BusBroker.Start(new() { Limits = limits });
        _watchdog = new Timer(_ => DisposeConnections(), null, Patience, Timeout.InfiniteTimeSpan);
    }

    protected BusBroker Broker { get; }

    public void Dispose()
    {
        _watchdog.Dispose();
        DisposeConnections();
        Broker.Dispose();
        GC.SuppressFinalize(this);
    }

    protected static BusException Refused(Errno errno, Action action)
    {
        var refusal = Assert.Throws<BusException>(action);
        Assert.Equal(errno, refusal.Errno);
        return refusal;
    }

    protected static async Task RefusedAsync(Errno errno, Task task) =>
        Assert.Equal(errno, (await Assert.ThrowsAsync<BusException>(() => task)).Errno);

    protected static Task<T> OnThread<T>(Func<T> work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    protected static Task OnThread(Action work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    /// <summary>Takes all that is queued.</summary>
    protected static List<T> Drain<T>(BusConnection bus, Func<Message, T> read)
    {
        List<T> values = [];
        while (bus.TryReceive(out var message))
        {
            using (message)
                values.Add(read(message));
        }
        return values;
    }

    protected static List<string> Texts(BusConnection bus) => Drain(bus, message => message.Text);

    /// <summary>Sends until the receiver's queue takes no more, and returns how many it took.</summary>
    protected static int Fill(BusConnection sender, BusConnection receiver) =>
        Refused(Errno.ENOBUFS, () => sender.SendBatch(receiver.Id, new ReadOnlyMemory<byte>[100_000])).SentCount;

    /// <summary>Holds the broker's thread until the result is disposed, as SIGSTOP would.</summary>
    protected IDisposable StopBroker()
    {
        var stop = new BrokerStop();
        Broker.Runtime.Loop.Post(stop.Hold);
        stop.WaitUntilHeld();
        return stop;
    }

    protected BusConnection Connect(ConnectOptions options = null, string path = null)
    {
        var bus = BusConnection.Connect(path ?? Broker.BusPath, options);
        _connections.Add(bus);
        return bus;
    }

    protected BusConnection StartEcho(ConnectOptions options = null)
    {
        var service = Connect(options);
        service.AcquireName(Name);
        OnThread(() =>
        {
            foreach (var call in service.ReceiveAll())
                call.Reply(call.Payload);
        });
        return service;
    }

    private void DisposeConnections()
    {
        foreach (var bus in _connections)
            bus.Dispose();
    }

    private sealed class BrokerStop : IDisposable
    {
        private readonly TaskCompletionSource _held = new();
        private readonly TaskCompletionSource _released = new();

        /// <summary>It outlasts the watchdog, so that a test which needs the broker fails.</summary>
        public void Hold()
        {
            _held.SetResult();
            _released.Task.Wait(2 * Patience);
        }

        public void WaitUntilHeld() => Assert.True(_held.Task.Wait(Patience));

        public void Dispose() => _released.TrySetResult();
    }
}
