using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's methods about services that are started on demand.</summary>
internal static class ServiceMethods
{
    private const uint AlreadyRunning = 2;

    public static DBusError? ListActivatableNames(DriverCall call) => call.Return([
        call.Bus.Driver!.UniqueName,
        .. call.Bus.NamesVisibleTo(call.Caller).Where(name => name.Activator is not null).Select(name => name.Text)]);

    public static DBusError? StartServiceByName(DriverCall call)
    {
        byte[] text = call.ReadBytes();
        if (call.Bus.FindName(call.Caller, text) is not { Activator: not null } name)
            return DBusErrors.ServiceUnknown(NameMethods.Quote(text));
        if (name.Owner != name.Activator)
            return call.Return(AlreadyRunning);
        if (call.Caller.Policy.IsConfined && !call.Bus.Access.MayTalk(call.Caller, null, name.Owner.Connection))
            return DBusErrors.Of(Refusal.TalkDenied);
        return call.Driver.Activations.Start(name, call.Pending);
    }

    public static DBusError? UpdateActivationEnvironment(DriverCall call)
    {
        if (call.Driver.Settings is { IsSystemBus: true })
            return DBusErrors.AccessDenied("Cannot change activation environment on a system bus");
        KeyValuePair<string, string>[] variables =
            [.. call.ReadStrings(arePairs: true).Chunk(2).Select(pair => KeyValuePair.Create(pair[0], pair[1]))];
        return call.Driver.Activations.UpdateEnvironment(variables) ?? call.Return();
    }
}
