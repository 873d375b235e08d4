using Microsoft.Win32.SafeHandles;

namespace Kdbus.TestPeer;

/// <summary>An AF_BUS client that puts the Unix socket of its own channel into its own queue, and never reads.</summary>
internal sealed class SelfPassingClient(string path) : IDisposable
{
    private readonly AfBusSocket _socket = new();

    public string Play(string[] order)
    {
        switch (order)
        {
            case ["connect"]:
                _socket.Connect(path);
                return "ok";
            case ["pass"]:
                var channel = new DirectoryInfo("/proc/self/fd").GetFileSystemInfos()
                    .Single(open => open.LinkTarget?.StartsWith("socket:", StringComparison.Ordinal) == true);
                using (var borrowed = new SafeFileHandle(int.Parse(channel.Name, provider: null), ownsHandle: false))
                    _socket.SendTo(_socket.LocalAddress, "cycle"u8, [borrowed]);
                return channel.LinkTarget;
            case ["close"]:
                Dispose();
                return "ok";
            default:
                throw new ArgumentException($"Unknown order: {order[0]}", nameof(order));
        }
    }

    public void Dispose() => _socket.Dispose();
}
