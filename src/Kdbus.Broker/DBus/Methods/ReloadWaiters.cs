using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>Reads the configuration of a bus again. Loads are numbered in the order in which they run.</summary>
internal interface IReloader
{
    /// <summary>Asks for a load that begins no earlier than now, and returns its number.</summary>
    long Request();
}

/// <summary>The calls of ReloadConfig that wait for a load to end.</summary>
internal sealed class ReloadWaiters(DriverMessageSender sender)
{
    private const int MaxCalls = 1024;

    private readonly Queue<(long Load, PendingCall Call)> _calls = new();

    /// <summary>Null on a bus that has no configuration.</summary>
    public IReloader? Reloader { get; set; }

    /// <summary>Asks for a reload, and keeps the call until that is over. Returns the error if too many are waiting.</summary>
    public DBusError? Add(PendingCall call)
    {
        if (Reloader is null)
            sender.Return(call, null);
        else if (_calls.Count < MaxCalls)
            _calls.Enqueue((Reloader.Request(), call));
        else
            return DBusErrors.LimitsExceeded("Too many calls are waiting for a reload");
        return null;
    }

    /// <summary>Answers the calls that waited for a load. <paramref name="failure"/> is null if it succeeded.</summary>
    public void Answer(long load, string? failure)
    {
        while (_calls.TryPeek(out (long Load, PendingCall Call) next) && next.Load <= load)
        {
            _calls.Dequeue();
            if (failure is null)
                sender.Return(next.Call, null);
            else
                sender.Fail(next.Call, DBusErrors.Named("Failed", failure));
        }
    }
}
