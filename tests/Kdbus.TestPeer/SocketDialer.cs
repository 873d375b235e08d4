using Kdbus.Linux;

namespace Kdbus.TestPeer;

/// <summary>Connects a socket and tells its number, so that a test can take the part of a child that inherits it.</summary>
internal static class SocketDialer
{
    public static string Play(string[] order)
    {
        if (order is ["set-users", .. string[] ids])
        {
            ThreadIdentity.SetUsers(ids);
            return "ok";
        }

        UnixSocket.Create(blocking: true, out Descriptor socket).OrThrow("make a socket");
        UnixSocket.Connect(socket, order[0]).OrThrow("connect");
        return $"{socket.Number}";
    }
}
