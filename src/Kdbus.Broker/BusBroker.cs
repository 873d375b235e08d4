using Kdbus.Broker.Logging;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker;

/// <summary>A broker running on a thread of this process. It serves a domain that has the bus <c>UID-user</c>.</summary>
/// <example><code>
/// using var broker = BusBroker.Start();
/// using var connection = BusConnection.Connect(broker.BusPath);
/// </code></example>
public sealed class BusBroker : IDisposable, IAsyncDisposable
{
    private readonly TaskCompletionSource _stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);

    private BusBroker(BrokerRuntime runtime, string domainPath) => (Runtime, DomainPath) = (runtime, domainPath);

    /// <summary>The directory being served, as <c>KDBUS_DOMAIN</c> would name it.</summary>
    public string DomainPath { get; }

    /// <summary>The default endpoint of the user bus.</summary>
    public string BusPath => DomainLocation.UserBusIn(DomainPath);

    /// <summary>Completes when the broker has stopped, and faults if an error stopped it.</summary>
    public Task Completion => _stopped.Task;

    internal BrokerRuntime Runtime { get; }

    /// <summary>Starts a broker. Clients can connect as soon as this returns.</summary>
    /// <exception cref="IOException">The directory is unsafe or unusable, or another broker is serving it.</exception>
    public static BusBroker Start(BusBrokerOptions? options = null)
    {
        options ??= new BusBrokerOptions();
        var runtime = new BrokerRuntime(options.Limits, options.Logger, options.Spin, options.OwnsProcess);
        try
        {
            if (options.PacketFilter is AfBusFilter filter)
                runtime.Commands.PacketBuses.Filter = (in delivery) => RunFilter(filter, delivery, runtime.Log);
            string domainPath = runtime.ServeDomain(options.DomainPath);
            runtime.MakeOwnBus(DomainLocation.UserBusName, options.Access);
            var broker = new BusBroker(runtime, domainPath);
            new Thread(broker.Run) { Name = "kdbus broker", IsBackground = true }.Start();
            return broker;
        }
        catch
        {
            runtime.Dispose();
            throw;
        }
    }

    /// <summary>Disconnects every client, removes the nodes, and waits until that is done.</summary>
    public void Dispose()
    {
        Runtime.Loop.Stop();
        Completion.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
    }

    /// <inheritdoc cref="Dispose"/>
    public async ValueTask DisposeAsync()
    {
        Runtime.Loop.Stop();
        await Completion.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    /// <summary>Takes over a seccomp listener, and serves the ioctl transport to the processes under its filter.</summary>
    internal void Supervise(SeccompListener listener) => Runtime.Loop.Post(() => Runtime.Supervise(listener));

    private static AfBusVerdict RunFilter(AfBusFilter filter, in AfBusDelivery delivery, ILogger log)
    {
        try
        {
            return filter(delivery);
        }
        catch (Exception fault)
        {
            log.FilterFailed(fault.Message);
            return AfBusVerdict.Drop;
        }
    }

    private void Run()
    {
        try
        {
            using (Runtime)
                Runtime.Loop.Run();
            _stopped.SetResult();
        }
        catch (Exception fault)
        {
            // A fault of ours ends the bus, but not the program that hosts it.
            _stopped.SetException(fault);
        }
    }
}
