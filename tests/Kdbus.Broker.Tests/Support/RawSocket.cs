using System.Runtime.InteropServices;

namespace Kdbus.Broker.Tests;

/// <summary>A socket to a node, on which nothing has been said yet.</summary>
internal sealed class RawSocket : IDisposable
{
    public RawSocket(string path)
    {
        UnixSocket.Create(blocking: true, out Descriptor socket).OrThrow("make a socket");
        UnixSocket.Connect(Descriptor = socket, path).OrThrow($"connect to {path}");
    }

    public Descriptor Descriptor { get; }

    public static byte[] BytesOf(Handshake handshake) => [.. MemoryMarshal.AsBytes([handshake])];

    public void Write(ReadOnlySpan<byte> bytes, params Descriptor[] descriptors) =>
        SocketIo.Send(Descriptor, bytes, descriptors, CurrentProcess.Credentials);

    /// <summary>No bytes means the end of the stream.</summary>
    public (byte[] Bytes, Descriptor[] Descriptors) Read(int most)
    {
        Patience.Until(() => Descriptor.Poll(PollEvents.Readable, 100) != PollEvents.None, "the socket is readable");
        (byte[] bytes, var descriptors) = (new byte[most], new Descriptor[ChannelLayout.AttachedDescriptors]);
        SystemResult read = SocketIo.Receive(Descriptor, bytes, descriptors, out Ancillary ancillary);
        return (bytes[..Math.Max(0, read.Count)], descriptors[..ancillary.DescriptorCount]);
    }

    public (Handshake Answer, Descriptor[] Descriptors) ReadAnswer()
    {
        (byte[] bytes, Descriptor[] descriptors) = Read(Handshake.Length);
        return (MemoryMarshal.Read<Handshake>(bytes), descriptors);
    }

    public void WaitForEnd()
    {
        while (Read(4096) is { Bytes.Length: > 0 } read)
            Descriptor.CloseAll(read.Descriptors);
    }

    public void Dispose()
    {
        // A child that another test is just starting may hold a copy.
        UnixSocket.ShutDown(Descriptor);
        Descriptor.Close();
    }
}
