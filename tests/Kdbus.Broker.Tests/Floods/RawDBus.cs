using System.Buffers.Binary;
using System.Text;

namespace Kdbus.Broker.Tests;

/// <summary>D-Bus on a <see cref="RawSocket"/>, for clients that are refused or that stop in mid-message.</summary>
internal static class RawDBus
{
    /// <summary>Authenticates and says Hello. False if that exceeds a limit.</summary>
    public static bool TryJoin(this RawSocket socket)
    {
        socket.WriteAll([.. "\0AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n"u8, .. DBusBytes.Call(DBusBytes.Bus, "Hello").ToArray()]);
        return socket.ReadUntil("NameAcquired", "LimitsExceeded") == "NameAcquired";
    }

    /// <summary>Gives the first of the words to come.</summary>
    public static string ReadUntil(this RawSocket socket, params string[] words)
    {
        string text = "";
        while (!words.Any(text.Contains))
        {
            byte[] bytes = socket.Read(4096).Bytes;
            Assert.NotEmpty(bytes);
            text += Encoding.Latin1.GetString(bytes);
        }
        return words.First(text.Contains);
    }

    /// <summary>Stops if the bus hangs up.</summary>
    public static void WriteAll(this RawSocket socket, ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            socket.Descriptor.WaitUntilWritable();
            SystemResult sent = SocketIo.Send(socket.Descriptor, bytes);
            if (sent.Failed)
                return;
            bytes = bytes[sent.Count..];
        }
    }

    /// <summary>The first 16 bytes of a message with a body of that length.</summary>
    public static byte[] HeaderClaiming(uint bodyLength)
    {
        byte[] header = DBusBytes.Signal("Huge").ToArray()[..16];
        BinaryPrimitives.WriteUInt32LittleEndian(header.AsSpan(4), bodyLength);
        return header;
    }
}
