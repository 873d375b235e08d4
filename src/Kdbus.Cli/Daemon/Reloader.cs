using Kdbus.Broker.DBus;

namespace Kdbus.Cli.Daemon;

/// <summary>
/// Reloads the configuration, one load at a time, each on a thread of its own. Requests that come in during a load share
/// the next, so whoever is answered knows that the files were read after they asked. Belongs to the loop's thread.
/// </summary>
internal sealed class Reloader(BrokerRuntime runtime, BusDriver driver, ServiceManager manager, Func<DBusSettings> load)
{
    private List<Action<string?>>? _next;
    private bool _isLoading;

    /// <summary><paramref name="done"/> gets the cause of a failure, or null.</summary>
    public void Request(Action<string?>? done = null)
    {
        _next ??= [];
        if (done is not null)
            _next.Add(done);
        StartIfDue();
    }

    private void StartIfDue()
    {
        if (_isLoading || _next is not { } waiting)
            return;
        (_isLoading, _next) = (true, null);
        manager.Notify($"RELOADING=1\nMONOTONIC_USEC={Clock.Monotonic / 1000}");
        BackgroundJob.Run(runtime.Loop, "kdbus reload", load,
            settings => Finish(waiting, settings, null), cause => Finish(waiting, null, cause));
    }

    private void Finish(List<Action<string?>> waiting, DBusSettings? settings, string? failure)
    {
        if (settings is null)
        {
            runtime.Log.ReloadFailed(failure!);
        }
        else
        {
            driver.Apply(settings);
            runtime.Log.Reloaded();
        }
        manager.Notify("READY=1");
        waiting.ForEach(done => done(failure));
        _isLoading = false;
        StartIfDue();
    }
}
