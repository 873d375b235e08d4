using System.Collections;

namespace Kdbus.DBus.Tests;

/// <summary>Messages whose bulk the bus keeps in a pipe. Clients must not be able to tell.</summary>
public sealed class LargeArrayTests() : BusTest(BusProgram.Kdbus)
{
    private const int Large = 400_001;

    // More than a receiver's socket takes, so that what follows stays in the bus.
    private const int Clog = 6 << 20;

    private readonly Random _random = new(15);

    [Theory]
    [InlineData(150_000, false)]
    [InlineData(Large, true)]
    [InlineData(Clog + 3, false)]
    public void Array_BetweenOtherValues_ArrivesUnchanged(int length, bool isBigEndian)
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        byte[][] arrays = [Bytes(length), Bytes(length)];
        foreach (byte[] array in arrays)
            sender.Send(Carry(receiver.Name, array) with { BigEndian = isBigEndian });
        foreach (byte[] array in arrays)
            AssertCarries(array, receiver.Next());
    }

    [Fact]
    public void ValueAfterTheArray_ThatIsInvalid_DisconnectsItsSender()
    {
        (Client sender, Client next, Client receiver) = (Connect(), Connect(), Connect());
        sender.Send(Call(receiver.Name, "Do", Bytes(Large), new byte[] { 0xFF }) with { Signature = "ays" });
        sender.WaitForEnd();
        AssertPasses(next, receiver);
    }

    [Fact]
    public void ArrayOfBooleans_WithABadOneInTheMiddle_DisconnectsItsSender()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        byte[] body = [.. BitConverter.GetBytes(1 << 20), .. new byte[1 << 20]];
        body[4 + (1 << 19)] = 2;
        sender.Send(Call(receiver.Name) with { Signature = "ab", Body = body });
        sender.WaitForEnd();
        receiver.Expect();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(100_000)]
    [InlineData(300_000)]
    [InlineData(Large)]
    public void Descriptor_WithAnyPartOfTheMessage_Arrives(int offset)
    {
        using var token = new Token();
        (Client sender, Client receiver, byte[] array) = (Connect(), Connect(), Bytes(Large));
        byte[] bytes = (Carry(receiver.Name, array).Carrying(token.Descriptor) with { Serial = 9 }).Encode();
        sender.Write(bytes.AsSpan(0, offset));
        sender.WaitUntilRead();
        sender.Write(bytes.AsSpan(offset), token.Descriptor);

        Wire message = receiver.Next();
        AssertCarries(array, message);
        token.AssertSameAs(Assert.Single(message.Descriptors));
    }

    [Fact]
    public void Pages_ThatTheSenderChangesLater_ChangeOnlyTheArray()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        byte[] bytes = (Carry(receiver.Name, new byte[Large]) with { Serial = 9, Flags = WireFlags.NoReply }).Encode();

        // The bus copies a message that takes over a second, as one may on a busy machine.
        Patience.Until(
            () =>
            {
                File.WriteAllBytes(Scratch["message"], bytes);
                sender.WritePagesOf(Scratch["message"]);
                sender.Expect();
                using (FileStream file = File.OpenWrite(Scratch["message"]))
                    file.Write([.. bytes.Select(_ => byte.MaxValue)]);

                byte[] array = ArrayOf(receiver.Next());
                Assert.Equal(Large, array.Length);
                return array.Contains(byte.MaxValue);
            },
            "an array has passed without being copied");
    }

    [Fact]
    public void Broadcast_WithRulesOnTheArgumentsAroundTheArray_ReachesAllThatMatch()
    {
        Client[] listeners =
            [Connect().Matching("arg0=before"), Connect().Matching("arg2=after"), Connect().Matching("arg2=after")];
        (Client other, byte[] array) = (Connect().Matching("arg2=other"), Bytes(Large));
        Connect().Post(Signal("Changed", "before", array, "after"));
        Assert.All(listeners, listener => AssertCarries(array, listener.Next()));
        other.Expect();
    }

    [Fact]
    public void Call_ThatIsWatched_ReachesItsReceiverAndTheWatchers()
    {
        (Client sender, Client receiver, byte[] array) = (Connect(), Connect(), Bytes(Large));
        Client[] all = [receiver, Connect().Matching("eavesdrop=true,member=Do"), Connect().Monitoring("member=Do")];
        sender.Send(Carry(receiver.Name, array));
        Assert.All(all, client => AssertCarries(array, client.Next()));
    }

    [Theory]
    [InlineData(Large)]
    [InlineData(3 << 20)]
    public void Call_ThatStartsAService_IsHeldWhole(int length)
    {
        Directory.CreateDirectory(Scratch["services"]);
        File.WriteAllText(Scratch[$"services/{Service}.service"], $"[D-BUS Service]\nName={Service}\nExec=/bin/true\n");
        Start(Limit("service_start_timeout", 600_000));
        (Client caller, Client service, byte[] array) = (Connect(), Connect(), Bytes(length));
        caller.Post(Carry(Service, array));
        service.Ask("RequestName", Service, 0u);
        AssertCarries(array, Assert.Single(service.Drain(), message => message.Kind == Kind.Call));
    }

    [Fact]
    public void Messages_ForAStoppedReceiver_TakeFewPipesAndGiveThemBack()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        int before = CountPipeEnds();
        sender.Post(Call(receiver.Name, "Clog", new string('x', Clog)));
        byte[][] arrays = [.. Enumerable.Range(0, 10).Select(_ => Bytes(Large))];
        foreach (byte[] array in arrays)
            sender.Post(Carry(receiver.Name, array));
        Assert.InRange(CountPipeEnds() - before, 0, 2 * 4);

        Patience.Until(() => CountPipeEnds() <= before, "the bus has closed its pipes");
        Assert.Equal("Clog", receiver.Next().Member);
        foreach (byte[] array in arrays)
            AssertCarries(array, receiver.Next());
    }

    [Fact]
    public void Message_WhoseSenderStopsHalfway_GivesItsPipeBackAndStillArrives()
    {
        (Client sender, Client receiver, byte[] array) = (Connect(), Connect(), Bytes(Large));
        int before = CountPipeEnds();
        byte[] bytes = (Carry(receiver.Name, array) with { Serial = 9 }).Encode();
        sender.Write(bytes.AsSpan(0, Large / 2));
        sender.WaitUntilRead();
        Patience.Until(() => CountPipeEnds() <= before, "the bus has closed its pipe");
        sender.Write(bytes.AsSpan(Large / 2));
        AssertCarries(array, receiver.Next());
    }

    [Fact]
    public void Message_InMorePiecesThanAPipeHolds_Arrives()
    {
        (Client sender, Client receiver, byte[] array) = (Connect(), Connect(), Bytes(Large));
        byte[] bytes = (Carry(receiver.Name, array) with { Serial = 9 }).Encode();
        sender.Write(bytes.AsSpan(0, 30_000));
        foreach (byte[] piece in bytes[30_000..].Chunk(100))
            sender.Write(piece);
        AssertCarries(array, receiver.Next());
    }

    [Fact]
    public void Messages_ThatNeverArrive_LeaveNothingInTheNext()
    {
        (Client sender, Client leaver, Client deaf, Client receiver) = (Connect(), Connect(), Connect(), Connect());
        Assert.Equal("ServiceUnknown", $"{sender.ReplyTo(Carry(Service, Bytes(Large)))}");
        AssertPasses(sender, receiver);

        leaver.Write((Carry(receiver.Name, Bytes(Large)) with { Serial = 9 }).Encode().AsSpan(0, Large / 2));
        sender.SeeOff(leaver);
        AssertPasses(sender, receiver);

        sender.Post(Call(deaf.Name, "Clog", new byte[Clog]));
        sender.Post(Carry(deaf.Name, Bytes(Large)));
        deaf.StopReading();
        AssertPasses(sender, receiver);
        sender.SeeOff(deaf);
        AssertPasses(sender, receiver);
    }

    [Fact]
    public void Message_WhileTheBusCanOpenNoPipe_Arrives()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        using var limiter = new TestProcess(["prlimit", $"--pid={Bus.Process.Id}", "--nofile=3:"]);
        Assert.Equal(0, limiter.WaitForExit());
        AssertPasses(sender, receiver);
    }

    private static Wire Carry(string destination, byte[] array) => Call(destination, "Do", "before", array, "after");

    private static byte[] ArrayOf(Wire message)
    {
        Assert.Equal(("says", "before", "after"), (message.Signature, message.Arguments[0], message.Arguments[2]));
        return message.Arguments[1] as byte[] ?? [.. ((IEnumerable)message.Arguments[1]).Cast<byte>()];
    }

    private static void AssertCarries(byte[] array, Wire message) =>
        Assert.Equal(array.AsSpan(), ArrayOf(message).AsSpan());

    private void AssertPasses(Client sender, Client receiver)
    {
        byte[] array = Bytes(Large);
        sender.Send(Carry(receiver.Name, array));
        AssertCarries(array, receiver.Next());
    }

    private byte[] Bytes(int length)
    {
        byte[] bytes = new byte[length];
        _random.NextBytes(bytes);
        return bytes;
    }

    private int CountPipeEnds() => Directory.GetFileSystemEntries(Bus.Process.Proc("fd"))
        .Count(link => new FileInfo(link).LinkTarget?.StartsWith("pipe:", StringComparison.Ordinal) == true);
}
