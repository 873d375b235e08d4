using System.Text;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>Who may call a method, whatever else policy allows.</summary>
internal enum Callers
{
    Anyone,

    /// <summary>Nobody behind a custom endpoint.</summary>
    Unconfined,

    /// <summary>The owner of the bus, and root.</summary>
    Privileged,
}

/// <summary>One method of the driver. <c>Run</c> returns the error, or null if the call has been answered or will be.</summary>
internal sealed record DriverMethod(
    string Name, string In, string Out, Func<DriverCall, DBusError?> Run, Callers Callers = Callers.Anyone);

internal sealed record DriverInterface(string Name, DriverMethod[] Methods, bool IsOnEveryPath = false, string OtherMembers = "");

/// <summary>The interfaces of the driver: the one table from which calls are dispatched and introspection is written.</summary>
internal static class DriverInterfaces
{
    public const string Main = "org.freedesktop.DBus";

    private const string MainMembers = """
            <property name="Features" type="as" access="read">
              <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
            </property>
            <property name="Interfaces" type="as" access="read">
              <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
            </property>
            <signal name="NameOwnerChanged"><arg type="s"/><arg type="s"/><arg type="s"/></signal>
            <signal name="NameLost"><arg type="s"/></signal>
            <signal name="NameAcquired"><arg type="s"/></signal>
            <signal name="ActivatableServicesChanged"/>

        """;

    private const string PropertiesMembers = """
            <signal name="PropertiesChanged">
              <arg type="s" name="interface_name"/>
              <arg type="a{sv}" name="changed_properties"/>
              <arg type="as" name="invalidated_properties"/>
            </signal>

        """;

    private static readonly DriverInterface Peer = new(
        $"{Main}.Peer",
        [new("GetMachineId", "", "s", BusMethods.GetMachineId), new("Ping", "", "", call => call.Return())],
        IsOnEveryPath: true);

    public static DriverInterface[] All { get; } =
    [
        new(
            Main,
            [
                new("Hello", "", "s", BusMethods.Hello),
                new("RequestName", "su", "u", NameMethods.RequestName),
                new("ReleaseName", "s", "u", NameMethods.ReleaseName),
                new("StartServiceByName", "su", "u", ServiceMethods.StartServiceByName),
                new("UpdateActivationEnvironment", "a{ss}", "", ServiceMethods.UpdateActivationEnvironment, Callers.Privileged),
                new("NameHasOwner", "s", "b", NameMethods.NameHasOwner),
                new("ListNames", "", "as", NameMethods.ListNames),
                new("ListActivatableNames", "", "as", ServiceMethods.ListActivatableNames),
                new("AddMatch", "s", "", MatchMethods.AddMatch),
                new("RemoveMatch", "s", "", MatchMethods.RemoveMatch),
                new("GetNameOwner", "s", "s", NameMethods.GetNameOwner),
                new("ListQueuedOwners", "s", "as", NameMethods.ListQueuedOwners),
                new("GetConnectionUnixUser", "s", "u", CredentialMethods.GetUser),
                new("GetConnectionUnixProcessID", "s", "u", CredentialMethods.GetProcessId),
                new("GetAdtAuditSessionData", "s", "ay", CredentialMethods.GetAuditSessionData),
                new("GetConnectionSELinuxSecurityContext", "s", "ay", CredentialMethods.GetSELinuxContext),
                new("ReloadConfig", "", "", BusMethods.ReloadConfig, Callers.Unconfined),
                new("GetId", "", "s", call => call.Return(Encoding.ASCII.GetBytes($"{call.Bus.Uuid:N}"))),
                new("GetConnectionCredentials", "s", "a{sv}", CredentialMethods.GetAll),
            ],
            IsOnEveryPath: true,
            MainMembers),
        new(
            $"{Main}.Properties",
            [
                new("Get", "ss", "v", PropertyMethods.Get),
                new("GetAll", "s", "a{sv}", PropertyMethods.GetAll),
                new("Set", "ssv", "", PropertyMethods.Set),
            ],
            OtherMembers: PropertiesMembers),
        new(
            $"{Main}.Introspectable",
            [
                new("Introspect", "", "s", call =>
                    call.Return(Encoding.ASCII.GetBytes(Introspect(call.OtherPath ?? DBusNames.BusPath)))),
            ],
            IsOnEveryPath: true),
        new($"{Main}.Monitoring", [new("BecomeMonitor", "asu", "", MatchMethods.BecomeMonitor, Callers.Privileged)]),
        new(
            $"{Main}.Debug.Stats",
            [
                new("GetStats", "", "a{sv}", StatsMethods.GetStats, Callers.Unconfined),
                new("GetConnectionStats", "s", "a{sv}", StatsMethods.GetConnectionStats, Callers.Unconfined),
                new("GetAllMatchRules", "", "a{sas}", StatsMethods.GetAllMatchRules, Callers.Unconfined),
            ]),
        Peer,
    ];

    public static void Run(DriverCall call)
    {
        // The caller may have left since it called, and then nothing may be done in its name.
        if (call.Caller.IsConnected && Dispatch(call) is DBusError error)
            call.Fail(error);
    }

    public static string Introspect(ReadOnlySpan<byte> path)
    {
        var xml = new StringBuilder("""
            <!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
            "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
            <node>

            """);
        foreach (DriverInterface @interface in On(path))
        {
            xml.Append("  <interface name=\"" + @interface.Name + "\">\n");
            foreach (DriverMethod method in @interface.Methods)
            {
                xml.Append("    <method name=\"" + method.Name + "\">\n");
                xml.Append(Arguments("in", method.In)).Append(Arguments("out", method.Out)).Append("    </method>\n");
            }
            xml.Append(@interface.OtherMembers).Append("  </interface>\n");
        }
        if (path.Length < DBusNames.BusPath.Length && (path.Length == 1 || DBusNames.IsInNamespace(DBusNames.BusPath, path, '/')))
        {
            string child = Encoding.ASCII.GetString(DBusNames.BusPath[path.Length..].TrimStart((byte)'/'));
            xml.Append("  <node name=\"" + child + "\"/>\n");
        }
        return xml.Append("</node>\n").ToString();
    }

    private static DriverInterface[] On(ReadOnlySpan<byte> path) =>
        path.SequenceEqual(DBusNames.BusPath) ? All : Array.FindAll(All, @interface => @interface.IsOnEveryPath);

    private static string Arguments(string direction, string signature)
    {
        int length = DBusSignature.LengthOfFirst(Encoding.ASCII.GetBytes(signature));
        return length == 0
            ? ""
            : $"      <arg direction=\"{direction}\" type=\"{signature[..length]}\"/>\n"
                + Arguments(direction, signature[length..]);
    }

    private static DBusError? Dispatch(DriverCall call)
    {
        bool knowsInterface = call.IsPeerToPeer;
        foreach (DriverInterface @interface in call.IsPeerToPeer ? [Peer] : On(call.OtherPath ?? DBusNames.BusPath))
        {
            if (call.Interface.Length > 0 && call.Interface != @interface.Name)
                continue;
            knowsInterface = true;
            foreach (DriverMethod method in @interface.Methods)
            {
                if (method.Name == call.Member)
                    return Invoke(method, call);
            }
        }
        return DBusErrors.Named(
            knowsInterface ? "UnknownMethod" : "UnknownInterface", $"{Main} does not understand message {call.Member}");
    }

    private static DBusError? Invoke(DriverMethod method, DriverCall call)
    {
        if (method.Callers == Callers.Privileged
            ? !call.Caller.IsPrivileged
            : method.Callers == Callers.Unconfined && call.Caller.Policy.IsConfined)
        {
            return DBusErrors.AccessDenied(
                $"{call.Caller.Id} (uid {call.Caller.Identity.EffectiveUser}) is not allowed to call {method.Name}");
        }
        if (method.Callers == Callers.Privileged && call.OtherPath is not null)
            return DBusErrors.AccessDenied($"Method '{method.Name}' is only available at the canonical object path");
        if (call.Signature != method.In)
            return DBusErrors.InvalidArgs($"Call to {method.Name} has wrong args ({call.Signature}, expected {method.In})");
        call.ReturnSignature = method.Out;
        return method.Run(call);
    }
}
