using System.Net;
using System.Net.Sockets;

namespace Kdbus.Broker.Tests;

/// <summary>A TCP socket on loopback with unsent data, whose last close waits until this is disposed.</summary>
internal sealed class LingeringSocket : IDisposable
{
    private readonly Socket _reader;

    public LingeringSocket()
    {
        using var listener = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        listener.ReceiveBufferSize = 4096;
        listener.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        listener.Listen();
        var writer = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { SendBufferSize = 65536 };
        writer.Connect(listener.LocalEndPoint);
        _reader = listener.Accept();
        writer.LingerState = new LingerOption(true, 600);

        // The runtime would undo the lingering if it closed the socket.
        Descriptor = new Descriptor((int)writer.Handle);
        writer.SafeHandle.SetHandleAsInvalid();
        Descriptor.SetBlocking(false);
        while (!Descriptor.Write(new byte[65536]).Failed)
        {
        }
    }

    public Descriptor Descriptor { get; }

    public void Dispose() => _reader.Dispose();
}
