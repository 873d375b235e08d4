using System.Globalization;

namespace Kdbus.TestPeer;

/// <summary>A master or a client of an AF_BUS bus, which closes nothing before its process ends.</summary>
internal sealed class AdmissionRoles(string domain)
{
    private readonly List<AfBusSocket> _sockets = [];

    public string Play(string[] order)
    {
        switch (order)
        {
            case ["pid"]:
                return Environment.ProcessId.ToString(CultureInfo.InvariantCulture);
            case ["listen", string path]:
                Keep(new(domainPath: domain)).Bind(path);
                _sockets[0].Listen();
                break;
            case ["admit"]:
                Keep(_sockets[0].Accept()).Join();
                break;
            case ["connect", string path]:
                Keep(new()).Connect(path);
                break;
            case ["exit"]:
                Console.WriteLine("ok");
                Environment.Exit(0);
                break;
            default:
                throw new ArgumentException($"Unknown order: {string.Join(' ', order)}", nameof(order));
        }
        return "ok";
    }

    private AfBusSocket Keep(AfBusSocket socket)
    {
        _sockets.Add(socket);
        return socket;
    }
}
