using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Linux;

/// <summary>Opening and closing Unix stream sockets. A path that starts with NUL is an abstract name.</summary>
internal static unsafe class UnixSocket
{
    public const int Family = 1;

    /// <summary>The longest path that fits into a socket address.</summary>
    public const int PathLength = 107;

    public const int Stream = 1;

    private const int Datagram = 2;
    private const int Backlog = 4096;

    public static SystemResult Create(bool blocking, out Descriptor socket) =>
        SystemResult.Of(Libc.socket(Family, TypeOf(blocking), 0), out socket);

    public static SystemResult CreatePair(bool blocking, out Descriptor first, out Descriptor second)
    {
        int* pair = stackalloc int[] { -1, -1 };
        var result = SystemResult.Of(Libc.socketpair(Family, TypeOf(blocking), 0, pair));
        (first, second) = (new Descriptor(pair[0]), new Descriptor(pair[1]));
        return result;
    }

    public static SystemResult Bind(Descriptor socket, string path)
    {
        if (!TryEncode(path, out byte[] address))
            return SystemResult.Failure(SystemError.NameTooLong);
        fixed (byte* bytes = address)
            return SystemResult.Of(Libc.bind(socket.Number, bytes, (uint)address.Length));
    }

    public static SystemResult Listen(Descriptor socket) => SystemResult.Of(Libc.listen(socket.Number, Backlog));

    /// <summary>Accepts a connection as a non-blocking socket.</summary>
    public static SystemResult Accept(Descriptor listener, out Descriptor socket) =>
        SystemResult.Of(
            Libc.accept4(listener.Number, null, null, (int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking)), out socket);

    /// <summary>Connects to a path of any length.</summary>
    public static SystemResult Connect(Descriptor socket, string path)
    {
        if (TryEncode(path, out byte[] address))
            return Connect(socket, address);

        SystemResult result = Files.Open(Files.WorkingDirectory, path, OpenFlags.PathOnly, out Descriptor node);
        if (!result.Failed)
            result = Connect(socket, Files.PathOf(node));
        node.Close();
        return result;
    }

    /// <summary>Returns the path or abstract name that a socket is bound to.</summary>
    public static string NameOf(Descriptor socket) => ReadName(socket, ofPeer: false);

    /// <summary>Returns the path or abstract name of the socket at the other end. It is empty if there is none.</summary>
    public static string NameOfPeer(Descriptor socket) => ReadName(socket, ofPeer: true);

    /// <summary>Sends one datagram, without waiting for room.</summary>
    public static SystemResult SendDatagram(string path, ReadOnlySpan<byte> bytes)
    {
        const int Type = Datagram | (int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking);
        var result = SystemResult.Of(Libc.socket(Family, Type, 0), out Descriptor socket);
        if (!result.Failed && !(result = Connect(socket, path)).Failed)
            result = socket.Write(bytes);
        socket.Close();
        return result;
    }

    public static SystemResult ShutDownSending(Descriptor socket) => SystemResult.Of(Libc.shutdown(socket.Number, 1));

    public static SystemResult ShutDown(Descriptor socket) => SystemResult.Of(Libc.shutdown(socket.Number, 2));

    /// <inheritdoc cref="SocketInfo.MayHoldDescriptors"/>
    public static bool MayHoldDescriptors(Descriptor socket)
    {
        var info = SocketInfo.Open(socket);
        bool mayHold = info.MayHoldDescriptors();
        info.Close();
        return mayHold;
    }

    /// <summary>
    /// Whether a file is the other end of an accepted socket. As a side effect, an unnamed client of the same listener is bound
    /// to an abstract name.
    /// </summary>
    public static bool IsOtherEnd(Descriptor file, Descriptor accepted)
    {
        if (!SocketOptions.IsUnixSocket(file) || NameOfPeer(file) != NameOf(accepted))
            return false;

        // Clients are usually unnamed, and so cannot be told apart. Binding to an empty path makes the kernel choose a unique
        // name.
        Bind(file, "");
        return NameOf(file) == NameOfPeer(accepted);
    }

    private static string ReadName(Descriptor socket, bool ofPeer)
    {
        const int Size = sizeof(ushort) + PathLength + 1;
        byte* address = stackalloc byte[Size];
        uint length = Size;
        if ((ofPeer ? Libc.getpeername(socket.Number, address, &length) : Libc.getsockname(socket.Number, address, &length)) < 0)
            return "";
        return Encoding.UTF8.GetString(address + sizeof(ushort), Math.Min((int)length, Size) - sizeof(ushort)).TrimEnd('\0');
    }

    private static int TypeOf(bool blocking) => Stream | (int)(OpenFlags.CloseOnExec | (blocking ? 0 : OpenFlags.NonBlocking));

    private static SystemResult Connect(Descriptor socket, byte[] address)
    {
        SystemResult result;
        do
        {
            fixed (byte* bytes = address)
                result = SystemResult.Of(Libc.connect(socket.Number, bytes, (uint)address.Length));
        }
        while (result.Error == SystemError.Interrupted);
        return result;
    }

    private static bool TryEncode(string path, out byte[] address)
    {
        address = new byte[sizeof(ushort) + Encoding.UTF8.GetByteCount(path)];
        MemoryMarshal.Write(address, (ushort)Family);
        return Encoding.UTF8.GetBytes(path, address.AsSpan(sizeof(ushort))) <= PathLength;
    }
}
