using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

public sealed class EmitCommandTests : TalkTest
{
    [Fact]
    public void RawSignal_ReachesSubscribersOfItsTopics()
    {
        using BusConnection listener = Broker.Connect();
        listener.Subscribe("city:Oslo");
        TestProcess.OutputOf(Tool("emit", "--topic", "city:Rome", "--text", "sun"));
        TestProcess.OutputOf(Tool("emit", "--topic", "weather", "--topic", "city:Oslo", "--text", "snow"));
        using Message signal = listener.Next();
        Assert.Equal(["weather", "city:Oslo", "snow"], [.. signal.Topics, signal.Text]);
    }

    [Fact]
    public void RawSignal_Large_GoesAsMemfd()
    {
        using BusConnection listener = Broker.Connect();
        listener.Subscribe("big");
        TestProcess.OutputOf(InShell("head -c 3000000 /dev/zero | \"$@\"", Tool("emit", "--topic", "big", "--file", "-")));
        using Message signal = listener.Next();
        Assert.Equal((PayloadPartKind.Memfd, 3_000_000), (Assert.Single(signal.Parts).Kind, signal.Payload.Length));
    }

    [Fact]
    public void File_TooLarge_IsRefusedWithItsSize()
    {
        using var scratch = new Scratch();
        using (FileStream sparse = File.Create(scratch["huge"]))
            sparse.SetLength(3L << 30);
        const string Cause = "it has 3221225472 bytes, over the limit of 2147483590";
        AssertFails(Cause, Tool("emit", "--topic", "big", "--file", scratch["huge"]));
        AssertFails(Cause, InShell($"\"$@\" < {scratch["huge"]}", Tool("call", "org.example.Any", "--file", "-")));
    }

    [Fact]
    public void DBusSignal_HasTheBodyThatBusctlSends()
    {
        string[] words = ["--", "/org/example", Interface, "Changed", "sa{sv}", "Oslo", "1", "degrees", "n", "-4"];
        using BusConnection listener = Broker.Connect();
        listener.Subscribe("member:Changed", "arg0:Oslo");
        Assert.Equal(BodySentBy([.. Busctl, "emit", .. words]), BodySentBy(Tool("emit", words)));

        byte[] BodySentBy(string[] command)
        {
            TestProcess.OutputOf(command);
            using Message signal = listener.Next();
            Assert.Null(DBusParser.Parse(signal.Payload, out DBusFields fields, out int bodyStart));
            return [.. fields.Signature, .. signal.Payload[bodyStart..]];
        }
    }

    [Fact]
    public void DBusSignal_ReachesSocketPeers_ByMatchOrByDestination()
    {
        using DBusPeer subscriber = new(Broker.BusPath), addressee = new(Broker.BusPath);
        subscriber.Ask("AddMatch", $"interface={Interface}");
        TestProcess.OutputOf(Tool("emit", "/", Interface, "ToAll", "s", "a"));
        TestProcess.OutputOf(Tool("emit", "--destination", addressee.Name, "/", Interface, "ToOne"));
        Assert.Equal(["ToAll(a)"], subscriber.Drain());
        Assert.Equal(["ToOne()"], addressee.Drain());
    }

    [Theory]
    [InlineData("Give a --topic")]
    [InlineData("cannot be empty", "--topic", "")]
    [InlineData("not both", "--topic", "a", "/", "a.b", "C")]
    [InlineData("not both", "--topic", "a", "--text", "a", "--file", "-")]
    [InlineData("must be a member name", "/", "a.b")]
    [InlineData("'ab' is not an interface name", "/", "ab", "C")]
    [InlineData("reserved", "/org/freedesktop/DBus/Local", "a.b", "C")]
    public void Emit_BadInput_FailsInOneLine(string cause, params string[] words) => AssertFails(cause, Tool("emit", words));
}
