using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>A process as the kernel reports it on a socket. The ID is 0 if our pid namespace cannot see it.</summary>
internal readonly record struct SocketCredentials(int ProcessId, uint UserId, uint GroupId);

/// <summary>What the kernel knows about a socket and the process that connected it.</summary>
internal static unsafe class SocketOptions
{
    public const int SocketLevel = 1;

    private const int TypeOption = 3;
    private const int SendBufferOption = 7;
    private const int PassCredentialsOption = 16;
    private const int PeerCredentialsOption = 17;
    private const int ListeningOption = 30;
    private const int PeerLabelOption = 31;
    private const int FamilyOption = 39;
    private const int PeerGroupsOption = 59;
    private const int PeerPidfdOption = 77;
    private const nuint UnsentBytesRequest = 0x5411;
    private const nuint UnreadBytesRequest = 0x541B;

    /// <summary>Has the kernel say who sent each piece of data. Accepted sockets inherit this from their listener.</summary>
    public static SystemResult PassCredentials(Descriptor socket, bool enabled) =>
        Set(socket, PassCredentialsOption, enabled ? 1 : 0);

    /// <summary>Sets the size of the send buffer. The kernel gives no more than <c>net.core.wmem_max</c> allows.</summary>
    public static SystemResult SetSendBuffer(Descriptor socket, int bytes) => Set(socket, SendBufferOption, bytes);

    public static bool IsUnixSocket(Descriptor file) =>
        !Get(file, FamilyOption, out int family).Failed && family == UnixSocket.Family;

    public static bool IsUnixStreamListener(Descriptor file) =>
        IsUnixSocket(file) && !Get(file, TypeOption, out int type).Failed && type == UnixSocket.Stream
        && !Get(file, ListeningOption, out int isListening).Failed && isListening != 0;

    /// <summary>Gets the effective IDs that the peer had when it connected.</summary>
    public static SystemResult PeerCredentials(Descriptor socket, out SocketCredentials peer) =>
        Get(socket, PeerCredentialsOption, out peer);

    /// <summary>Gets a pidfd for the peer. Needs Linux 6.5.</summary>
    public static SystemResult PeerPidfd(Descriptor socket, out Descriptor pidfd)
    {
        SystemResult result = Get(socket, PeerPidfdOption, out int number);
        pidfd = result.Failed ? Descriptor.None : new Descriptor(number);
        return result;
    }

    /// <summary>Returns the supplementary groups that the peer had when it connected.</summary>
    public static uint[] PeerGroups(Descriptor socket) => GetArray<uint>(socket, PeerGroupsOption);

    /// <summary>Returns the peer's security label without a NUL; empty if there is none.</summary>
    public static byte[] PeerLabel(Descriptor socket) => [.. GetArray<byte>(socket, PeerLabelOption).AsSpan().TrimEnd((byte)0)];

    /// <summary>Whether the peer has read everything that was sent to it.</summary>
    public static bool IsDrained(Descriptor socket)
    {
        int unsent = 0;
        return Libc.ioctl(socket.Number, UnsentBytesRequest, &unsent) == 0 && unsent == 0;
    }

    /// <summary>Returns how many bytes wait to be read.</summary>
    public static int CountUnread(Descriptor socket)
    {
        int unread = 0;
        return Libc.ioctl(socket.Number, UnreadBytesRequest, &unread) == 0 ? unread : 0;
    }

    private static SystemResult Set(Descriptor socket, int option, int value) =>
        SystemResult.Of(Libc.setsockopt(socket.Number, SocketLevel, option, &value, sizeof(int)));

    private static SystemResult Get<T>(Descriptor socket, int option, out T value) where T : unmanaged
    {
        T read = default;
        uint length = (uint)sizeof(T);
        var result = SystemResult.Of(Libc.getsockopt(socket.Number, SocketLevel, option, &read, &length));
        value = read;
        return result;
    }

    private static T[] GetArray<T>(Descriptor socket, int option) where T : unmanaged
    {
        Span<byte> buffer = stackalloc byte[256];
        while (true)
        {
            uint length = (uint)buffer.Length;
            SystemResult result;
            fixed (byte* bytes = buffer)
                result = SystemResult.Of(Libc.getsockopt(socket.Number, SocketLevel, option, bytes, &length));
            if (result.Error != SystemError.OutOfRange)
                return result.Failed ? [] : [.. MemoryMarshal.Cast<byte, T>(buffer[..(int)length])];
            buffer = new byte[length];
        }
    }
}
