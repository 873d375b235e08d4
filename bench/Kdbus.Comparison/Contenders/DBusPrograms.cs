using System.Net.Sockets;
using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Contenders;

/// <summary>Starts each D-Bus program on a private bus, all with the same configuration.</summary>
internal static class DBusPrograms
{
    // dbus-broker insists on systemd's journal socket, so it gets a /run of its own where that leads into the folder, $1.
    private const string WithPrivateJournal = """
        mount -t tmpfs none /run && mkdir /run/systemd && ln -s "$1" /run/systemd/journal && shift && exec "$@"
        """;

    public static string Address(string folder) =>
        "unix:path=" + Uri.EscapeDataString(SocketPath(folder)).Replace("~", "%7E", StringComparison.Ordinal);

    public static void StartDBusDaemon(Stage stage) =>
        stage.StartBus(SocketPath(stage.Folder), [Installed.Find("dbus-daemon"), "--nofork", Configure(stage)]);

    public static void StartKdbusDaemon(Stage stage) =>
        stage.StartBus(SocketPath(stage.Folder), [stage.KdbusPath, "daemon", "--nofork", "--no-spin", Configure(stage)]);

    public static void StartDBusBroker(Stage stage)
    {
        var journal = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        stage.Keep(journal);
        journal.Bind(new UnixDomainSocketEndPoint(Path.Combine(stage.Folder, "socket")));
        string[] privilege = Environment.IsPrivilegedProcess ? [] : ["--map-current-user", "--keep-caps"];
        stage.StartBus(SocketPath(stage.Folder),
        [
            Installed.Find("unshare"), "--mount", .. privilege, "sh", "-c", WithPrivateJournal, "sh", stage.Folder,
            Installed.Find("systemd-socket-activate"), "-l", SocketPath(stage.Folder), "-E", $"XDG_RUNTIME_DIR={stage.Folder}",
            Installed.Find("dbus-broker-launch"), "--scope", "user", Configure(stage),
        ]);
    }

    private static string SocketPath(string folder) => Path.Combine(folder, "bus");

    /// <summary>Writes the configuration, and returns the flag that names it.</summary>
    private static string Configure(Stage stage)
    {
        string path = Path.Combine(stage.Folder, "bus.conf");
        File.WriteAllText(path, $"""
            <busconfig>
              <type>session</type>
              <listen>{Address(stage.Folder)}</listen>
              <auth>EXTERNAL</auth>
              <policy context="default">
                <allow send_destination="*" eavesdrop="true"/>
                <allow eavesdrop="true"/>
                <allow own="*"/>
              </policy>
              <limit name="max_incoming_bytes">1000000000</limit>
              <limit name="max_outgoing_bytes">1000000000</limit>
            </busconfig>
            """);
        return $"--config-file={path}";
    }
}
