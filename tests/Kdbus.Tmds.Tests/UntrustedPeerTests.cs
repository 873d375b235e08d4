using Kdbus.Protocol.DBus;

namespace Kdbus.Tmds.Tests;

/// <summary>A native peer's bytes reach the stream unchecked.</summary>
public class UntrustedPeerTests() : TypedTest(KdbusDaemon)
{
    private static readonly SendOptions AsDBus = new() { PayloadType = PayloadType.DBus, WaitForRoom = true };

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Promise", "sender/tmds")]
    public async Task Sender_ForgedInTheHeader_IsReplaced(bool isBigEndian)
    {
        (var peer, var forger) = (await ConnectAsync(), ConnectNatively());
        forger.Send(peer.Native.Id, Forge(DBusMessageType.Signal, "forged", isBigEndian: isBigEndian), AsDBus);
        Assert.Equal((forger.Id.ToString(), "forged"), await peer.NextNoteAsync());
    }

    [Theory]
    [InlineData((byte)DBusMessageType.MethodReturn)]
    [InlineData((byte)DBusMessageType.Signal)]
    [Trait("Promise", "reply/tmds")]
    public async Task ReplySerial_ForgedInTheHeader_AnswersNoCall(byte type)
    {
        (var client, var service, var forger) = (await ConnectAsync(), ConnectNatively(), ConnectNatively());
        var answer = client.CallAsync(service.Id.ToString(), "Echo");
        using var call = service.Next();
        forger.Send(client.Native.Id, Forge((DBusMessageType)type, "forged", (uint)call.Cookie), AsDBus);
        call.Reply(Forge(DBusMessageType.MethodReturn, "true", replySerial: 999));
        Assert.Equal("true", await answer);
    }

    [Fact]
    public async Task Rubbish_AsACallOrAReply_FailsThatCall()
    {
        (var peer, var other) = (await ConnectAsync(), ConnectNatively());
        using (var reply = await other.CallAsync(peer.Native.Id, "rubbish"))
            Assert.Contains("InconsistentMessage", reply.Text);
        var answer = peer.CallAsync(other.Id.ToString(), "Echo");
        using var call = other.Next();
        call.Reply("rubbish");
        await FailsAsync("InconsistentMessage", answer);
    }

    [Fact]
    public async Task Messages_TooLongForDBus_GiveTheirSize()
    {
        (var peer, var other) = (await ConnectAsync(), ConnectNatively());
        using var huge = SealedMemfd.Create(200 << 20, _ => { });
        using (var reply = await other.CallAsync(peer.Native.Id, PayloadPart.Memfd(huge), AsDBus))
            Assert.Contains("209715200 bytes, over the limit of 134217728", reply.Text);

        await using var stream = new BusStream(other);
        await stream.WriteAsync("BEGIN\r\n"u8.ToArray());
        byte[] prefix = [(byte)'l', 1, 0, 1, 0, 0, 0, 16, 1, 0, 0, 0, 0, 0, 0, 0];
        var failure = await Assert.ThrowsAsync<IOException>(() => stream.WriteAsync(prefix).AsTask());
        Assert.EndsWith("268435472 bytes, over the limit of 134217728.", failure.Message);
    }

    [Fact]
    public async Task Messages_WithRandomDamage_LeaveTheConnectionWorking()
    {
        (var peer, var other, var random) = (await ConnectAsync(), ConnectNatively(), new Random(1));
        for (int i = 0; i < 3000; i++)
        {
            byte[] bytes = Forge(DBusMessageType.Signal, "damaged", @interface: "org.sample.Unwatched");
            bytes[random.Next(bytes.Length)] = (byte)random.Next(i % 2 == 0 ? 10 : 256);
            other.Send(peer.Native.Id, bytes.AsSpan(0, i % 10 == 0 ? random.Next(bytes.Length) : bytes.Length), AsDBus);
        }
        using var huge = SealedMemfd.Create(200 << 20, _ => { });
        other.Send(peer.Native.Id, PayloadPart.Memfd(huge), AsDBus);
        other.Send(peer.Native.Id, Forge(DBusMessageType.Signal, "sound"), AsDBus);
        Assert.Equal("sound", (await peer.NextNoteAsync()).Text);
    }

    private static byte[] Forge(
        DBusMessageType type, string text, uint replySerial = 0, bool isBigEndian = false, string @interface = Name)
    {
        (var body, var message) = (new DBusWriter(), new DBusMessage());
        body.Reset(isBigEndian);
        body.WriteText(text);
        message.Set(
            new DBusFields
            {
                IsBigEndian = isBigEndian,
                Type = type,
                Serial = 1,
                ReplySerial = replySerial,
                Sender = DBusNames.Bus,
                Path = "/test"u8,
                Interface = System.Text.Encoding.ASCII.GetBytes(@interface),
                Member = "Changed"u8,
                Signature = "s"u8,
            },
            body.Written);
        return [.. message.Header.Span, .. message.Body.Span];
    }
}
