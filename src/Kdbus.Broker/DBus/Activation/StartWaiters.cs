using Kdbus.Broker.Loop;
using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Activation;

/// <summary>The calls of StartServiceByName that wait for one name.</summary>
internal sealed class StartWaiters : ITimerTarget
{
    private const int MaxPerAccount = 256;
    private const uint StartReplySuccess = 1;

    private readonly DriverMessageSender _sender;
    private readonly Activations _activations;
    private readonly string _name;
    private readonly List<PendingCall> _calls = [];
    private readonly LoopTimer _timeout;

    public StartWaiters(EventLoop loop, DriverMessageSender sender, Activations activations, string name) =>
        (_sender, _activations, _name, _timeout) = (sender, activations, name, new LoopTimer(loop, this));

    public static DBusError TimedOut(string name) =>
        DBusErrors.Named("TimedOut", $"Failed to activate service '{name}': timed out (service_start_timeout)");

    public void StartTimeout(long milliseconds) => _timeout.SetMilliseconds(milliseconds);

    public bool TryAdd(PendingCall call)
    {
        if (_calls.Count(waiting => waiting.Caller.Account == call.Caller.Account) >= MaxPerAccount)
            return false;
        _calls.Add(call);
        return true;
    }

    public void End(DBusError? error)
    {
        _timeout.Cancel();
        foreach (PendingCall call in _calls)
        {
            if (error is null)
                _sender.Return(call, StartReplySuccess);
            else
                _sender.Fail(call, error);
        }
    }

    public void OnTimer() => _activations.EndWaiters(_name, TimedOut(_name));
}
