namespace Kdbus.Comparison.Contenders;

/// <summary>The contenders. Those that a report singles out have a name here.</summary>
internal static class Lineup
{
    public static Contender Lanes { get; } = new KdbusContender("Kdbus.NET, defaults", new() { Lanes = true });

    public static Contender NoSpin { get; } = new KdbusContender("Kdbus.NET, spinning off", new() { Lanes = true, Spin = false });

    public static Contender NoLanes { get; } = new KdbusContender("Kdbus.NET, lanes off", new() { Lanes = false });

    public static Contender BlockingSocket { get; } = new SocketContender("Bare Unix socket", spin: false);

    public static Contender SpinningSocket { get; } = new SocketContender("Bare Unix socket, polled", spin: true);

    public static Contender DBusDaemon { get; } = new DBusContender("Tmds.DBus, dbus-daemon", DBusPrograms.StartDBusDaemon);

    public static Contender DBusBroker { get; } = new DBusContender("Tmds.DBus, dbus-broker", DBusPrograms.StartDBusBroker);

    public static Contender KdbusDaemon { get; } =
        new DBusContender("Tmds.DBus, kdbus daemon", DBusPrograms.StartKdbusDaemon, isOurs: true);

    public static Contender Typed { get; } =
        new DBusContender("Tmds.DBus, Kdbus.Tmds", DBusPrograms.StartKdbusDaemon, isOurs: true) { IsNative = true };

    /// <summary>All contenders, in the order of their rows.</summary>
    public static IReadOnlyList<Contender> All { get; } =
        [Lanes, NoSpin, NoLanes, BlockingSocket, SpinningSocket, new GrpcContender(), DBusDaemon, DBusBroker, KdbusDaemon, Typed];
}
