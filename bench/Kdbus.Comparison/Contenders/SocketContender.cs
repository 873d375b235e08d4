namespace Kdbus.Comparison.Contenders;

/// <summary>The <see cref="SocketBaseline"/>, which either blocks or polls as the bus does.</summary>
internal sealed class SocketContender(string name, bool spin) : Contender(name)
{
    public override bool Spins => spin;

    public override Task ServeAsync(string folder, Action ready)
    {
        UnixSocket.Create(blocking: true, out Descriptor listener).OrThrow("make a socket");
        UnixSocket.Bind(listener, SocketPath(folder)).OrThrow($"bind {SocketPath(folder)}");
        UnixSocket.Listen(listener).OrThrow("listen");
        ready();
        UnixSocket.Accept(listener, out Descriptor accepted).OrThrow("accept the client");
        using var socket = new StreamSocket(accepted);
        SocketBaseline.Serve(socket.WithSpin(spin));
        return Task.CompletedTask;
    }

    public override Task<EchoCall> ConnectAsync(string folder)
    {
        var client = new SocketBaseline(StreamSocket.Connect(SocketPath(folder)).WithSpin(spin));
        return Task.FromResult<EchoCall>(size =>
        {
            client.Call(size);
            return default;
        });
    }

    private static string SocketPath(string folder) => Path.Combine(folder, "socket");
}
