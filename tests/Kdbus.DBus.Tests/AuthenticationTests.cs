using System.Text;

namespace Kdbus.DBus.Tests;

public abstract class AuthenticationTests(BusProgram program) : BusTest(program)
{
    private static readonly byte[] Hello = (DriverCall("Hello") with { Serial = 1 }).Encode();

    public sealed class OnDBusDaemon() : AuthenticationTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : AuthenticationTests(BusProgram.Kdbus);

    [Fact]
    public void Dialogue_LineByLine_GetsTheStandardAnswers()
    {
        const string Rejected = "REJECTED EXTERNAL";
        (string ok, string login, string stranger) = ($"OK {Bus.Guid}", Link.Login, Link.Hex($"{Link.Uid + 1}"));
        string[][] dialogues =
        [
            [login, ok, "NEGOTIATE_UNIX_FD", "AGREE_UNIX_FD"],
            ["AUTH", Rejected, login, ok],
            ["AUTH EXTERNAL", "DATA", "DATA", ok],
            ["AUTH EXTERNAL", "DATA", $"DATA {Link.Hex($"{Link.Uid}")}", ok],
            ["AUTH EXTERNAL", "DATA", $"DATA {stranger}", Rejected],
            ["AUTH EXTERNAL", "DATA", "CANCEL", Rejected, login, ok],
            ["AUTH EXTERNAL", "DATA", login, "ERROR"],
            [$"AUTH EXTERNAL {stranger}", Rejected, login, ok],
            [$"AUTH EXTERNAL {Link.Hex($"{Link.Uid + (1L << 32)}")}", Rejected],
            [$"AUTH EXTERNAL {Link.Hex("no such user")}", Rejected],
            ["AUTH EXTERNAL zz", "ERROR"],
            ["AUTH ANONYMOUS", Rejected],
            [$"AUTH DBUS_COOKIE_SHA1 {Link.Hex("root")}", Rejected],
            ["ERROR", Rejected],
            ["CANCEL", "ERROR"],
            ["DATA", "ERROR"],
            ["NEGOTIATE_UNIX_FD", "ERROR", login, ok],
            ["NONSENSE", "ERROR", "", "ERROR", login, ok],
            [login, ok, login, "ERROR", "DATA", "ERROR"],
            [login, ok, "CANCEL", Rejected, "BEGIN", null],
            ["BEGIN", null],
            ["AUTH EXTERNAL", "DATA", "BEGIN", null],
        ];
        Assert.All(dialogues, dialogue =>
        {
            Link link = Bus.Dial();
            link.Write("\0");
            foreach (string[] turn in dialogue.Chunk(2))
            {
                link.Write($"{turn[0]}\r\n");
                string answer = link.ReadLine();
                Assert.Equal(turn[1], answer?.Split(' ')[0] == "ERROR" ? "ERROR" : answer);
            }
        });
    }

    [Theory]
    [InlineData(1)]
    [InlineData(7)]
    [InlineData(4096)]
    public void Dialogue_PipelinedWithHello_IsAnsweredInOrder(int bytesPerWrite)
    {
        Link link = Bus.Dial();
        byte[] all = [.. "\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n"u8, .. Hello];
        foreach (byte[] piece in all.Chunk(bytesPerWrite))
            link.Write(piece);

        Assert.Equal(["DATA", $"OK {Bus.Guid}", "AGREE_UNIX_FD"], new[] { link.ReadLine(), link.ReadLine(), link.ReadLine() });
        string name = (string)link.ReadMessage().Arguments[0];
        Assert.Equal($"NameAcquired('{name}')", $"{link.ReadMessage()}");
    }

    [Fact]
    [Trait("Promise", "credentials/dbus")]
    public void Dialogue_PipelinedAsAnotherUser_NeverReachesTheBus()
    {
        Client watcher = Connect().Matching("member=NameOwnerChanged");
        Link link = Bus.Dial();
        link.Write([.. Encoding.ASCII.GetBytes($"\0AUTH EXTERNAL {Link.Hex($"{Link.Uid + 1}")}\r\nBEGIN\r\n"), .. Hello]);
        link.WaitForEnd();
        watcher.Expect();
    }

    [Fact]
    public void Dialogue_WithoutEnd_IsCutOff()
    {
        string[] openings =
        [
            $"{Link.Login}\r\n{new string(' ', 100)}",
            $"\0AUTH {new string('A', 100_000)}",
            $"\0{string.Concat(Enumerable.Repeat("AUTH ANONYMOUS\r\n", 100))}",
        ];
        Start(Limit("auth_timeout", 600_000));
        Assert.All(openings, opening =>
        {
            Link link = Bus.Dial();
            link.Write(opening);
            link.WaitForEnd();
        });
    }

    [Fact]
    public void Hello_Twice_Fails() => Assert.Equal("Failed", Connect().Ask("Hello"));

    [Fact]
    public void DriverCall_BeforeHello_IsDenied()
    {
        Client client = Bus.Authenticate();
        Assert.Equal("AccessDenied", client.Ask("RequestName", Service, 0u));
        Assert.Equal("(False)", client.Hello().Ask("NameHasOwner", Service));
    }

    [Fact]
    public void Message_BeforeHello_Disconnects()
    {
        (Client receiver, Client early) = (Connect(), Bus.Authenticate());
        early.Send(Call(receiver.Name));
        early.WaitForEnd();
        receiver.Expect();
    }
}
