using System.Net.Sockets;

namespace Kdbus.Tmds.Tests;

/// <summary>Forwards the bytes of a Unix socket but no descriptors, as socat or ssh would.</summary>
internal sealed class ByteRelay : IDisposable
{
    private readonly Socket _listener = NewSocket();
    private readonly string _target;

    public ByteRelay(string path, string target)
    {
        _target = target;
        _listener.Bind(new UnixDomainSocketEndPoint(path));
        _listener.Listen();
        _ = AcceptAsync();
    }

    public void Dispose() => _listener.Dispose();

    private static Socket NewSocket() => new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

    /// <summary>Ends when the listener is disposed.</summary>
    private async Task AcceptAsync()
    {
        while (true)
            _ = ForwardAsync(await _listener.AcceptAsync());
    }

    private async Task ForwardAsync(Socket client)
    {
        using var near = new NetworkStream(client, ownsSocket: true);
        using Socket bus = NewSocket();
        await bus.ConnectAsync(new UnixDomainSocketEndPoint(_target));
        using var far = new NetworkStream(bus);
        await Task.WhenAny(near.CopyToAsync(far), far.CopyToAsync(near));
    }
}
