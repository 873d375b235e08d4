using Kdbus.Broker.Clients;
using Kdbus.Broker.DBus.Driver;
using Kdbus.Broker.DBus.Sockets;
using Kdbus.Broker.Memory;
using Kdbus.Broker.Native;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Topology;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Accepting;

/// <summary>Starts a <see cref="ProtocolDetector"/> for each new socket, and holds what the transports behind it share.</summary>
internal sealed class ClientAcceptor : IClientAcceptor, IDisposable
{
    private readonly SocketContext _sockets;
    private readonly DriverFactory _drivers;
    private readonly BufferTrimmer _trimmer;
    private readonly NativeContext _native;

    // Made for the first D-Bus client, since many brokers never see one.
    private DBusMemory? _dbusMemory;

    public ClientAcceptor(SocketContext sockets, CommandContext commands, DriverFactory drivers, BufferTrimmer trimmer)
    {
        (_sockets, _drivers, _trimmer) = (sockets, drivers, trimmer);
        _native = new NativeContext(sockets.Loop, commands, sockets.Inspector, this);
    }

    public Account Accept(Descriptor socket, Endpoint? endpoint)
    {
        var client = new ClientSocket(_sockets, socket, endpoint);
        Account account = client.ChargedAccount;
        new ProtocolDetector(_sockets.Loop, this, client).Start(isAtLimit: !account.HasRoomForConnection(_sockets.Domain.Limits));
        return account;
    }

    /// <summary>Gives a socket to the D-Bus transport, with the bytes that were read after its initial NUL.</summary>
    public void StartDBus(ClientSocket socket, Endpoint endpoint, ReadOnlySpan<byte> start)
    {
        if (_dbusMemory is null)
            _trimmer.Add(_dbusMemory = new DBusMemory(_sockets.Domain.Resources.Buffers, _trimmer, new PipePool(_sockets.Loop)));
        new DBusClient(_sockets.Loop, _dbusMemory, _drivers.DriverOf(endpoint.Bus), socket).Start(start);
    }

    /// <summary>Gives a socket to the native transport, with its handshake and the credentials that came with that.</summary>
    public void StartNative(ClientSocket socket, Handshake handshake, SocketCredentials? sender) =>
        NativeHandshake.Accept(_native, socket, handshake, sender);

    public void Dispose() => _dbusMemory?.Pipes.Dispose();
}
