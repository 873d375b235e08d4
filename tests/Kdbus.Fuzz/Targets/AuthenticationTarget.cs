using System.Text;
using Kdbus.Broker.Tests;
using Kdbus.Protocol.DBus;

namespace Kdbus.Fuzz;

/// <summary>All that a D-Bus client writes after its NUL: authentication, and then messages, to the driver above all.</summary>
internal sealed class AuthenticationTarget : BrokerTarget
{
    private const string Driver = "org.freedesktop.DBus";

    public override IEnumerable<byte[]> Seeds()
    {
        string user = Convert.ToHexString(Encoding.ASCII.GetBytes($"{CurrentProcess.EffectiveUserId}"));
        byte[] joined = [.. "AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n"u8, .. Call("Hello")];
        return
        [
            Encoding.ASCII.GetBytes($"AUTH EXTERNAL {user}\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n"),
            Encoding.ASCII.GetBytes($"AUTH\r\nAUTH ANONYMOUS\r\nAUTH EXTERNAL\r\nCANCEL\r\nERROR\r\nAUTH EXTERNAL {user}\r\n"),
            [.. joined, .. Call("RequestName", "su", Service, "3"), .. Call("ListQueuedOwners", "s", Service)],
            [.. joined, .. Call("AddMatch", "s", "arg0='a'"), .. MessageTarget.Signal("s", "a"), .. Call("RemoveMatch", "s", "")],
            [.. joined, .. Call("GetConnectionCredentials", "s", Driver), .. Call("ListNames")],
        ];
    }

    protected override bool Visit(byte[] input)
    {
        using var socket = new RawSocket(BusPath);
        socket.Write([0, .. input]);
        UnixSocket.ShutDownSending(socket.Descriptor);
        List<byte> heard = [];
        while (socket.Read(4096).Bytes is { Length: > 0 } bytes)
            heard.AddRange(bytes);
        return CheckAnswers([.. heard]);
    }

    private static byte[] Call(params string[] words) =>
        MessageTarget.Compose(DBusMessageType.MethodCall, Driver, ["/org/freedesktop/DBus", Driver, .. words]);

    /// <summary>Known lines come first. Messages come only after an OK that still stands, and are valid.</summary>
    private static bool CheckAnswers(ReadOnlySpan<byte> heard)
    {
        bool isAccepted = false;
        while (heard is [not ((byte)'l' or (byte)'B'), ..])
        {
            string line = Encoding.ASCII.GetString(heard[..heard.IndexOf("\r\n"u8)]);
            Assert.Matches("^(OK [0-9a-f]{32}|REJECTED EXTERNAL|DATA|AGREE_UNIX_FD|ERROR \"[ -~]+\")$", line);
            isAccepted = line[0] == 'O' || (isAccepted && line[0] != 'R');
            heard = heard[(line.Length + 2)..];
        }
        for (int length; !heard.IsEmpty; heard = heard[length..])
        {
            Assert.True(isAccepted);
            length = (int)DBusParser.Measure(heard).Value;
            Assert.Null(DBusParser.Parse(heard[..length], out _, out _));
        }
        return isAccepted;
    }
}
