namespace Kdbus.DBus.Tests;

public abstract class InvalidMessageTests(BusProgram program) : BusTest(program)
{
    private static readonly Wire Good = Call(Service) with { Serial = 1 };

    private static readonly Dictionary<string, byte[]> Invalid = new()
    {
        ["byte order"] = Patched(0, (byte)'x'),
        ["type 0"] = Patched(1, 0),
        ["version"] = Patched(3, 2),
        ["body too long"] = Patched(7, 0x7f),
        ["serial 0"] = Patched(8, 0),
        ["header too long"] = Patched(15, 0x7f),
        ["padding after the header"] = Patched(^1, 1),
        ["call without path"] = (Good with { Path = null }).Encode(),
        ["call without member"] = (Good with { Member = null }).Encode(),
        ["signal without interface"] = (Good with { Kind = Kind.Signal, Interface = null }).Encode(),
        ["return without reply serial"] = (Good with { Kind = Kind.Return }).Encode(),
        ["reply serial 0"] = (Good with { Kind = Kind.Return, ReplySerial = 0 }).Encode(),
        ["error without name"] = (Good with { Kind = Kind.Error, ReplySerial = 1 }).Encode(),
        ["error name"] = (Good with { Kind = Kind.Error, ReplySerial = 1, ErrorName = "nodots" }).Encode(),
        ["relative path"] = (Good with { Path = "a/b" }).Encode(),
        ["path ends in a slash"] = (Good with { Path = "/a/" }).Encode(),
        ["local path"] = (Good with { Path = $"{DriverPath}/Local" }).Encode(),
        ["local interface"] = (Good with { Interface = $"{Driver}.Local" }).Encode(),
        ["interface with a dash"] = (Good with { Interface = "a.b-c" }).Encode(),
        ["interface too long"] = (Good with { Interface = "a." + new string('b', 254) }).Encode(),
        ["member with a dot"] = (Good with { Member = "a.b" }).Encode(),
        ["empty member"] = (Good with { Member = "" }).Encode(),
        ["destination"] = (Good with { Destination = "a..b" }).Encode(),
        ["sender"] = (Good with { Sender = "1.a" }).Encode(),
        ["field 0"] = WithField(0, "s", "x"),
        ["field twice"] = WithField(3, "s", "Again"),
        ["field of the wrong type"] = WithField(5, "s", "x"),
        ["bad value in an unknown field"] = WithField(99, "b", 2),
        ["descriptors that never came"] = WithField(9, "u", 1),
        ["body without signature"] = WithBody("", 0, 0, 0, 0),
        ["signature without body"] = WithBody("u"),
        ["bytes after the body"] = WithBody("y", 1, 0),
        ["padding in the body"] = WithBody("yu", 1, 0, 1, 0, 0, 0, 0, 0),
        ["unknown type"] = WithBody("z", 0),
        ["array of nothing"] = WithBody("a", 0, 0, 0, 0),
        ["empty struct"] = WithBody("()"),
        ["open struct"] = WithBody("(y", 0),
        ["entry outside an array"] = WithBody("{yy}", 0, 0),
        ["entry with a variant key"] = WithBody("a{vy}", new byte[8]),
        ["entry of three"] = WithBody("a{yyy}", new byte[8]),
        ["33 arrays"] = WithBody(new string('a', 33) + "y", 0, 0, 0, 0),
        ["33 structs"] = WithBody($"{new string('(', 33)}y{new string(')', 33)}", 0),
        ["65 variants"] = WithValue("v", Enumerable.Range(0, 64).Aggregate(new Variant("u", 1), (inner, _) => new("v", inner))),
        ["variant of two"] = WithBody("v", 2, (byte)'y', (byte)'y', 0, 1, 1),
        ["variant of nothing"] = WithBody("v", 0, 0),
        ["boolean 2"] = WithValue("b", 2),
        ["boolean 2 in an array"] = WithValue("ab", new[] { 1, 2 }),
        ["array past the end"] = WithBody("ay", 9, 0, 0, 0, 1),
        ["array of half an element"] = WithValue("au", new byte[6]),
        ["string past the end"] = WithBody("s", 255, 255, 255, 255, 0),
        ["string without NUL"] = WithBody("s", 1, 0, 0, 0, 65, 65),
        ["string with NUL"] = WithValue("s", "a\0b"),
        ["overlong UTF-8"] = WithValue("s", new byte[] { 0xc0, 0x80 }),
        ["surrogate"] = WithValue("s", new byte[] { 0xed, 0xa0, 0x80 }),
        ["beyond Unicode"] = WithValue("s", new byte[] { 0xf4, 0x90, 0x80, 0x80 }),
        ["path value"] = WithValue("o", "//"),
        ["signature value"] = WithValue("g", "a"),
    };

    public sealed class OnDBusDaemon() : InvalidMessageTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : InvalidMessageTests(BusProgram.Kdbus)
    {
        [Fact]
        public void Message_Invalid_IsLoggedWithItsSenderAndReason()
        {
            (string Fault, string Word)[] faults =
                [("overlong UTF-8", "UTF-8"), ("boolean 2", "boolean"), ("serial 0", "serial")];
            Assert.All(faults, fault =>
            {
                Client sender = Connect();
                sender.Write(Invalid[fault.Fault]);
                Bus.Process.WaitForLog(fault.Word);
                Assert.Contains(Bus.Process.Log.Split('\n'), line => line.Contains(fault.Word) && line.Contains(sender.Name));
            });
        }
    }

    [Fact]
    public void Message_Invalid_DisconnectsItsSenderAlone()
    {
        Client receiver = Connect().Owning(Service);
        Assert.All(Invalid.Keys, fault =>
        {
            Client sender = Connect();
            sender.Write([.. Invalid[fault], .. (DriverCall("GetId") with { Serial = 2 }).Encode()]);
            Assert.Null(sender.ReadMessage());
            receiver.Expect();
        });

        Connect().Post(Good);
        receiver.Expect("Do()");
    }

    [Fact]
    public void Message_CutShortByAHangUp_IsNotDelivered()
    {
        (Client receiver, Client sender) = (Connect().Owning(Service), Connect());
        sender.Write([.. WithValue("s", "whole"), .. WithValue("s", "half")[..^1]]);
        receiver.SeeOff(sender);
        receiver.Expect("Do('whole')");
    }

    private static byte[] Patched(Index at, byte value)
    {
        byte[] bytes = Good.Encode();
        bytes[at] = value;
        return bytes;
    }

    private static byte[] WithField(byte code, string type, object value) =>
        (Good with { OtherFields = [(code, new(type, value))] }).Encode();

    private static byte[] WithBody(string signature, params byte[] body) =>
        (Good with { Signature = signature, Body = body }).Encode();

    private static byte[] WithValue(string type, object value) => (Good with { Signature = type, Arguments = [value] }).Encode();
}
