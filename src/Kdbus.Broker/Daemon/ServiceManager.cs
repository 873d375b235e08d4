using System.Text;

namespace Kdbus.Broker.Daemon;

/// <summary>
/// The link to systemd, or to whatever else started the daemon with its protocols for passing sockets and reporting readiness.
/// </summary>
internal sealed class ServiceManager
{
    private const int FirstSocket = 3;

    private readonly string? _notifySocket;
    private int _socketCount;

    /// <summary>Takes its variables out of the environment, since they are not meant for the services that we start.</summary>
    public ServiceManager(Dictionary<string, string> environment, int startedProcessId)
    {
        environment.Remove("NOTIFY_SOCKET", out _notifySocket);
        environment.Remove("LISTEN_PID", out string? addressee);
        environment.Remove("LISTEN_FDS", out string? count);
        environment.Remove("LISTEN_FDNAMES");
        _socketCount = addressee == $"{startedProcessId}" && ushort.TryParse(count, out ushort number) ? number : 0;
    }

    public List<Descriptor> TakeSockets()
    {
        List<Descriptor> sockets = [];
        for (; _socketCount > 0; _socketCount--)
            sockets.Add(new Descriptor(FirstSocket + sockets.Count));
        return sockets.Count > 0 ? sockets : throw new IOException("no socket was passed to us (LISTEN_FDS, LISTEN_PID)");
    }

    /// <summary>
    /// Sends a notification without blocking. A failure is ignored, since a manager that does not listen is no reason to stop.
    /// </summary>
    public void Notify(string state)
    {
        if (_notifySocket is [('/' or '@') and char first, .. string rest])
            UnixSocket.SendDatagram(first == '@' ? $"\0{rest}" : _notifySocket, Encoding.UTF8.GetBytes(state));
    }
}
