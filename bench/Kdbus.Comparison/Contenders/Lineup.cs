namespace Kdbus.Comparison.Contenders;

/// <summary>The contenders, in the order of their rows.</summary>
internal static class Lineup
{
    public static Contender Lanes { get; } = new KdbusContender("Kdbus.NET, defaults", new() { Lanes = true });

    public static Contender BareSocket { get; } = new SocketContender();

    public static Contender DBusDaemon { get; } = new DBusContender("Tmds.DBus, dbus-daemon", DBusPrograms.StartDBusDaemon);

    public static Contender DBusBroker { get; } = new DBusContender("Tmds.DBus, dbus-broker", DBusPrograms.StartDBusBroker);

    public static Contender Typed { get; } =
        new DBusContender("Tmds.DBus, Kdbus.Tmds", DBusPrograms.StartKdbusDaemon, isOurs: true) { IsNative = true };

    public static IReadOnlyList<Contender> All { get; } =
    [
        Lanes,
        new KdbusContender("Kdbus.NET, spinning off", new() { Lanes = true, Spin = false }),
        new KdbusContender("Kdbus.NET, lanes off", new() { Lanes = false }),
        BareSocket,
        new GrpcContender(),
        DBusDaemon,
        DBusBroker,
        new DBusContender("Tmds.DBus, kdbus daemon", DBusPrograms.StartKdbusDaemon, isOurs: true),
        Typed,
    ];
}
