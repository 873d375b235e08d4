using System.Text;
using System.Text.Json.Nodes;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

public sealed class CallCommandTests : TalkTest
{
    private static readonly string[] Method = [Service, "/org/example", Interface, "Echo"];

    [Theory]
    [InlineData]
    [InlineData("")]
    [InlineData("ynqiuxt", "255", "-32768", "65535", "-2147483648", "4294967295", "-9223372036854775808", "18446744073709551615")]
    [InlineData("yiiuxq", "0xff", "-0x10", "010", "+7", "-0", "0b101")]
    [InlineData("bbbbbb", "true", "no", "1", "OFF", "y", "f")]
    [InlineData("ad", "12", "0", "-0.0", "-1.5", ".1", "100000", "1234567", "0.0001", "1e-5", "1e300", "0x1.8p1", "-inf", "nan")]
    [InlineData("ssog", "", "a \"b\" 'c' \\ \n\t\e[0m\u007f é 😀", "/a/b", "a{sv}")]
    [InlineData("sss", "--json", "-h", "@file")]
    [InlineData("asaxaay", "2", "a", "b", "0", "2", "1", "7", "0")]
    [InlineData("a{sv}y", "3", "One", "s", "Eins", "Two", "(ix)", "-2", "2", "Three", "v", "ab", "1", "yes", "9")]
    [InlineData("y(y(nd)a(ys))a{ias}", "1", "2", "-3", "4.5", "1", "6", "x", "1", "-7", "1", "z")]
    public void DBusCall_SendsAndPrints_AsBusctlDoes(params string[] values)
    {
        var ours = Echo(Tool("call", ["--", .. Method, .. values]));
        Assert.Equal(Echo([.. Busctl, "call", "--", .. Method, .. values]), ours);
    }

    [Fact]
    public void DBusCall_WithJson_PrintsAsBusctlDoes()
    {
        string[] words = ["--", .. Method, "a{sv}(bt)ai", "1", "k", "as", "1", "v", "yes", "18446744073709551615", "1", "-1"];
        Assert.Equal(Echo([.. Busctl, "--json=short", "call", .. words]), Echo(Tool("call", ["--json", .. words])));
    }

    [Fact]
    public void DBusCall_NegativeNumbers_NeedNoDoubleDash() =>
        Assert.Equal("id -4 -0.5", Echo(Tool("call", [.. Method, "id", "-4", "-.5"])).Output);

    [Fact]
    public void DBusCall_BigEndianReply_IsDecoded()
    {
        var reply = new DBusMessage();
        reply.Set(
            new() { IsBigEndian = true, Type = DBusMessageType.MethodReturn, Serial = 1, ReplySerial = 1, Signature = "nud"u8 },
            Convert.FromHexString("FFFE0000" + "00000102" + "3FF8000000000000"));
        Assert.Equal("nud -2 258 1.5", Serve(Tool("call", Method), _ => [.. reply.Header.Span, .. reply.Body.Span]));
    }

    [Fact]
    public void DBusCall_WithDescriptor_PassesIt()
    {
        using var service = new DBusPeer(Broker.BusPath);
        service.RequestName(Service);
        File.WriteAllText(Scratch["file"], "content");
        TestProcess.OutputOf(InShell($"\"$@\" 7<{Scratch["file"]}", Tool("call", ["--no-reply", .. Method, "h", "7"])));
        Assert.Equal(("Echo", "content"), (service.Next().Member, service.ReadDescriptor()));
    }

    [Fact]
    public void DBusCall_ErrorReply_FailsWithItsNameAndEscapedText()
    {
        using BusConnection service = Broker.Connect(Service);
        using var tool = new TestProcess(Tool("call", Method));
        using Message call = service.Next();
        var error = new DBusMessage();
        var body = new DBusWriter();
        body.WriteText("no\n\e[2J");
        error.Set(
            new() { Type = DBusMessageType.Error, Serial = 1, ReplySerial = 1, ErrorName = "a.Broken"u8, Signature = "s"u8 },
            body.Written);
        call.Reply((byte[])[.. error.Header.Span, .. error.Body.Span]);
        AssertFails(@"a.Broken: no\u000a\u001b[2J", tool);
    }

    [Fact]
    public void DBusCall_AnsweredWithRubbish_Fails()
    {
        using BusConnection service = Broker.Connect(Service);
        using var tool = new TestProcess(Tool("call", Method));
        using Message call = service.Next();
        call.Reply("rubbish");
        AssertFails("is not a D-Bus reply", tool);
    }

    [Theory]
    [InlineData("from 0 to 255", "y", "256")]
    [InlineData("'-1' is not a value of type u", "u", "-1")]
    [InlineData("'1x' is not a value of type i", "i", "1x")]
    [InlineData("'1e999' is not a number", "d", "1e999")]
    [InlineData("'maybe' is not a boolean", "b", "maybe")]
    [InlineData("'a/b' is not an object path", "o", "a/b")]
    [InlineData("'a{vs}' is not a signature", "a{vs}")]
    [InlineData("'ss' is not the signature of one type", "v", "ss", "a", "b")]
    [InlineData("'99' is not an open descriptor", "h", "99")]
    [InlineData("Too few arguments", "as", "4000000000", "a")]
    [InlineData("Too many arguments", "s", "a", "b")]
    [InlineData("Unknown option '--jsno'", "s", "--jsno")]
    [InlineData("not both", "--text", "a")]
    [InlineData("--timeout needs", "--timeout", "soon")]
    [InlineData("nobody owns that name")]
    public void Call_BadInput_FailsInOneLine(string cause, params string[] words) =>
        AssertFails(cause, Tool("call", [.. Method, .. words]));

    [Theory]
    [InlineData(0, "\"$@\" --file in >out", false)]
    [InlineData(1000, "\"$@\" --file in >out", false)]
    [InlineData(3_000_000, "\"$@\" --file in >out", true)]
    [InlineData(5_000_000, "cat in | \"$@\" --file - | cat >out", true)]
    public void RawCall_PassesBytesUnchanged(int length, string script, bool asMemfd)
    {
        byte[] bytes = new byte[length];
        new Random(1).NextBytes(bytes);
        File.WriteAllBytes(Scratch["in"], bytes);
        using BusConnection service = Broker.Connect(Service);
        using var tool = new TestProcess(InShell($"cd {Scratch.Root}; {script}", Tool("call", Service)));
        using Message call = service.Next();
        Assert.Equal(asMemfd, call.Parts.Any(part => part.Kind == PayloadPartKind.Memfd));
        call.Reply(call.Payload);
        Assert.Equal(0, tool.WaitForExit());
        Assert.Equal(bytes, File.ReadAllBytes(Scratch["out"]));
    }

    [Fact]
    public void RawCall_OnTerminal_EscapesTheReply() =>
        Assert.Equal("é\\u001b[2J\n\\xff", Answer(OnTerminal(Tool("call", Service, "--text", "hi")), [.. "é\e[2J\n"u8, 0xFF]));

    [Fact]
    public void RawCall_WithJson_GivesTextOrBase64()
    {
        string[] command = Tool("call", Service, "--text", "hi", "--json");
        Assert.EndsWith("""
            "length":2,"text":"a\u001B"}
            """, Answer(command, [.. "a\e"u8]));
        Assert.EndsWith("""
            "length":1,"base64":"/w=="}
            """, Answer(command, [0xFF]));
    }

    [Fact]
    public void RawCall_WithJsonOfSeveralMebibytes_IsOneWholeLine()
    {
        string text = string.Concat(Enumerable.Range(0, 150_000).Select(i => $"{i}é\n"));
        string line = Answer(Tool("call", Service, "--text", "hi", "--json"), Encoding.UTF8.GetBytes(text));

        Assert.DoesNotContain('\n', line);
        Assert.Equal(text, (string)JsonNode.Parse(line)["text"]);
    }

    [Fact]
    public void RawCall_Unanswered_TimesOut()
    {
        using BusConnection service = Broker.Connect(Service);
        AssertFails("no reply came", Tool("call", Service, "--timeout", "0.05"));
    }

    [Fact]
    public void RawCall_MissingFile_NamesIt() =>
        AssertFails(Scratch["absent"], Tool("call", Service, "--file", Scratch["absent"]));

    private string Answer(string[] command, byte[] reply) => Serve(command, call =>
    {
        Assert.Equal("hi", call.Text);
        return reply;
    });

    /// <summary>Answers a D-Bus call with its own arguments.</summary>
    private (string Body, string Output) Echo(string[] command)
    {
        string body = null;
        string output = Serve(command, call =>
        {
            Assert.Null(DBusParser.Parse(call.Payload, out DBusFields fields, out int bodyStart));
            body = Convert.ToHexString([.. fields.Signature, 0, .. call.Payload[bodyStart..]]);
            var reply = new DBusMessage();
            reply.Set(
                new() { Type = DBusMessageType.MethodReturn, Serial = 1, ReplySerial = 1, Signature = fields.Signature },
                call.Payload[bodyStart..].ToArray());
            return [.. reply.Header.Span, .. reply.Body.Span];
        });
        return (body, output);
    }

    private string Serve(string[] command, Func<Message, byte[]> answer)
    {
        using BusConnection service = Broker.Connect(Service);
        Task<string> output = Task.Run(() => TestProcess.OutputOf(command));
        using (Message call = service.Next())
            call.Reply(answer(call));
        service.ReleaseName(Service);
        return output.Result;
    }
}
