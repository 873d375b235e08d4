using Kdbus.Core.State;

namespace Kdbus.Broker.DBus;

/// <summary>The calls of StartServiceByName that wait for one name.</summary>
internal sealed class StartWaiters : ITimerTarget
{
    private const int MaxPerAccount = 256;

    private readonly Activations _activations;
    private readonly string _name;
    private readonly List<DriverCall> _calls = [];
    private readonly LoopTimer _timeout;

    public StartWaiters(Activations activations, string name)
    {
        (_activations, _name, _timeout) = (activations, name, new LoopTimer(activations.Driver.Runtime.Loop, this));
        _timeout.SetMilliseconds(activations.Driver.Bus.DBusLimits.ServiceStartTimeout);
    }

    public static DBusError TimedOut(string name) =>
        DBusErrors.Named("TimedOut", $"Failed to activate service '{name}': timed out (service_start_timeout)");

    public bool TryAdd(DriverCall call)
    {
        if (_calls.Count(waiting => waiting.Caller.Account == call.Caller.Account) >= MaxPerAccount)
            return false;
        _calls.Add(call);
        return true;
    }

    public void End(DBusError? error)
    {
        _timeout.Cancel();
        foreach (DriverCall call in _calls)
        {
            if (error is null)
                call.Return(ServiceMethods.Started);
            else
                call.Fail(error);
        }
    }

    public void OnTimer() => _activations.EndWaiters(_name, TimedOut(_name));
}
