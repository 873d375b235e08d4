using Kdbus.Broker.DBus;
using Kdbus.Broker.DBus.Driver;
using Kdbus.Broker.DBus.Methods;
using Kdbus.Broker.Loop;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>
/// Reloads the configuration, one load at a time, each on a thread of its own. Requests that come in during a load share
/// the next, so whoever is answered knows that the files were read after they asked. Belongs to the loop's thread.
/// </summary>
internal sealed class Reloader(EventLoop loop, SettingsLoader loader, BusDriver driver, ServiceManager manager, ILogger log)
    : IReloader
{
    // The numbers of the latest load that has been asked for, that has begun, and that has ended.
    private long _requested;
    private long _started;
    private long _ended;

    public long Request()
    {
        _requested = _started + 1;
        StartIfDue();
        return _requested;
    }

    private void StartIfDue()
    {
        if (_started > _ended || _started == _requested)
            return;
        _started = _requested;
        manager.Notify($"RELOADING=1\nMONOTONIC_USEC={Clock.Monotonic / 1000}");
        BackgroundJob.Run(loop, "kdbus reload", () => loader.Reload(log), OnLoaded, OnFailed);
    }

    private void OnLoaded(DBusSettings settings)
    {
        driver.Apply(settings);
        log.Reloaded();
        EndLoad(failure: null);
    }

    private void OnFailed(string cause)
    {
        log.ReloadFailed(cause);
        EndLoad(cause);
    }

    private void EndLoad(string? failure)
    {
        manager.Notify("READY=1");
        _ended = _started;
        driver.OnLoadEnded(_ended, failure);
        StartIfDue();
    }
}
