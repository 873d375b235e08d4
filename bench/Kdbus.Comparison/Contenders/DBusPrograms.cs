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

    public static void StartDBusDaemon(Workspace workspace) =>
        Start(workspace, [InstalledPrograms.Find("dbus-daemon"), "--nofork"]);

    public static void StartKdbusDaemon(Workspace workspace) =>
        Start(workspace, [workspace.KdbusPath, "daemon", "--nofork", "--no-spin"]);

    public static void StartDBusBroker(Workspace workspace)
    {
        var journal = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        workspace.Keep(journal);
        journal.Bind(new UnixDomainSocketEndPoint(Path.Combine(workspace.Folder, "socket")));
        string[] privilege = Environment.IsPrivilegedProcess ? [] : ["--map-current-user", "--keep-caps"];
        Start(workspace,
        [
            InstalledPrograms.Find("unshare"), "--mount", .. privilege,
            "sh", "-c", WithPrivateJournal, "sh", workspace.Folder,
            InstalledPrograms.Find("systemd-socket-activate"), "-l", SocketPath(workspace.Folder),
            "-E", $"XDG_RUNTIME_DIR={workspace.Folder}",
            InstalledPrograms.Find("dbus-broker-launch"), "--scope", "user",
        ]);
    }

    private static void Start(Workspace workspace, string[] command) =>
        workspace.StartBus(SocketPath(workspace.Folder), [.. command, Configure(workspace)]);

    private static string SocketPath(string folder) => Path.Combine(folder, "bus");

    /// <summary>Writes the configuration, and returns the flag that names it.</summary>
    private static string Configure(Workspace workspace)
    {
        string path = Path.Combine(workspace.Folder, "bus.conf");
        File.WriteAllText(path, $"""
            <busconfig>
              <type>session</type>
              <listen>{Address(workspace.Folder)}</listen>
              <auth>EXTERNAL</auth>
              <policy context="default">
                <allow send_destination="*" eavesdrop="true"/>
                <allow eavesdrop="true"/>
                <allow own="*"/>
              </policy>
              <limit name="max_incoming_bytes">1000000000</limit>
              <limit name="max_outgoing_bytes">1000000000</limit>
              <limit name="max_completed_connections">100000</limit>
              <limit name="max_connections_per_user">100000</limit>
              <limit name="max_match_rules_per_connection">50000</limit>
              <limit name="max_replies_per_connection">50000</limit>
            </busconfig>
            """);
        return $"--config-file={path}";
    }
}
