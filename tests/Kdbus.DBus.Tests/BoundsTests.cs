namespace Kdbus.DBus.Tests;

/// <summary>Valid messages of unusual shapes, which must not cost the bus more than their sender is charged.</summary>
public sealed class BoundsTests() : BusTest(BusProgram.Kdbus)
{
    private const string Exceeded = "LimitsExceeded";
    private const int Bulk = 4 << 20;
    private const int Rounds = 64;

    [Fact]
    public void HeaderFields_ThatAreRemoved_AreNotKeptForASlowReceiver()
    {
        (Client sender, Client stuck) = (Connect(), Connect());
        sender.Post(Call(stuck.Name, "Fill", new byte[2 * Bulk]));
        Wire padded = Call(stuck.Name, "Do", new byte[9000]) with { OtherFields = [(200, new("s", new string('x', Bulk)))] };
        for (int round = 0; round < Rounds; round++)
            sender.Send(padded);
        sender.Expect();
        Assert.InRange(Bus.PeakMemory, 0, Rounds * Bulk / 2);
    }

    [Fact]
    public void Paths_OfCallsThatWaitForAService_AreNotKept()
    {
        Directory.CreateDirectory(Scratch["services"]);
        File.WriteAllText(Scratch[$"services/{Service}.service"], $"[D-BUS Service]\nName={Service}\nExec=/bin/true\n");
        Start(Limit("service_start_timeout", 600_000));
        Client caller = Connect();
        Wire start = DriverCall("StartServiceByName", Service, 0u) with { Path = $"/{new string('x', Bulk)}" };
        for (int round = 0; round < Rounds; round++)
            caller.Send(start);
        caller.Expect();
        Assert.InRange(Bus.PeakMemory, 0, Rounds * Bulk / 2);

        Connect().Owning(Service);
        caller.Expect([.. Enumerable.Repeat("(1)", Rounds)]);
    }

    /// <summary>Walking the first argument anew for each rule would hold up the bus for minutes.</summary>
    [Fact]
    public void Signal_WithALongArrayBeforeWhatManyRulesTest_IsRouted()
    {
        const int Rules = 5000, ArrayLength = (4 * Bulk) - 3;
        Start(Limit("max_match_rules_per_connection", Rules));
        (Client sender, Client listener) = (Connect(), Connect());
        listener.Matching([.. Enumerable.Repeat("arg1=b", Rules)]);
        Client watcher = Connect().Matching("arg1=a");

        byte[] emptyStrings = [.. BitConverter.GetBytes(ArrayLength), .. new byte[ArrayLength + 3]];
        sender.Post(Signal() with { Signature = "ass", Body = [.. emptyStrings, .. "\x01\0\0\0c\0"u8] });
        sender.Post(Signal("Changed", "first", "a"));
        listener.Expect();
        watcher.Expect("Changed('first', 'a')");
    }

    [Fact]
    public void Message_WithMoreDescriptorsThanOneWriteTakes_IsRefused()
    {
        using var token = new Token();
        Start(Limit("max_message_unix_fds", 1000));
        (Client sender, Client receiver) = (Connect(), Connect());
        Descriptor[] half = [.. Enumerable.Repeat(token.Descriptor, 200)];
        byte[] bytes = (Call(receiver.Name).Carrying([.. half, .. half]) with { Serial = 99 }).Encode();
        sender.Write(bytes.AsSpan(0, 1), half);
        sender.Write(bytes.AsSpan(1), half);
        sender.Expect(Exceeded);
        receiver.Expect();
        token.AssertNobodyElseHoldsIt();
    }

    [Fact]
    public void Message_TooLongOnceItsSenderIsFilledIn_IsRefused()
    {
        const int Longest = 128 << 20;
        Start(Limit("max_message_size", Longest));
        (Client sender, Client receiver) = (Connect(), Connect());
        Wire call = Call(receiver.Name) with { Signature = "ayay", Body = [] };
        byte[] body = new byte[Longest - call.Encode().Length];
        BitConverter.TryWriteBytes(body, Longest / 2);
        BitConverter.TryWriteBytes(body.AsSpan(4 + (Longest / 2)), body.Length - 8 - (Longest / 2));
        Assert.Equal(Exceeded, $"{sender.ReplyTo(call with { Body = body })}");
        receiver.Expect();
    }

    [Fact]
    public void Descriptors_ForAClientThatNeverReads_LeaveRoomForOthers()
    {
        using var token = new Token();
        Start(Limit("max_outgoing_unix_fds", 1_000_000));
        (Client sender, Client receiver) = (Connect(), Connect());
        FillWithDescriptors(Connect(), token.Descriptor);
        sender.Post(Call(receiver.Name).Carrying(token.Descriptor));
        token.AssertSameAs(Assert.Single(Assert.Single(receiver.Drain()).Descriptors));
    }

    [Theory]
    [InlineData(10)]
    [InlineData(Bulk)]
    public void Reply_WhileItsUserHasNoRoomForDescriptors_FailsTheCallAndDisconnectsNobody(int length)
    {
        // The bus closes a memfd at once. Any other would count against its user a moment longer than the test can see.
        using var memfd = SealedMemfd.Create([]);
        using Token token = new(), later = new();
        var filler = new Descriptor((int)memfd.DangerousGetHandle());
        Start(Limit("max_outgoing_unix_fds", 1_000_000));
        (Client caller, Client service) = (Connect(), Connect());

        // The first holds half of what the user may have, and each of the others only 16.
        Client[] stuck = [.. Enumerable.Range(0, 34).Select(_ => Connect())];
        Array.ForEach(stuck, client => FillWithDescriptors(client, filler));

        caller.Send(Call(service.Name));
        service.Send(service.Next().Return(new byte[length]).Carrying(token.Descriptor));
        service.Expect(Exceeded);
        caller.Expect(Exceeded);
        token.AssertNobodyElseHoldsIt();

        caller.SeeOff(stuck[0]);
        service.Post(Call(caller.Name).Carrying(later.Descriptor));
        later.AssertSameAs(Assert.Single(caller.Next().Descriptors));
    }

    [Fact]
    public void Descriptors_HeldByAFewStuckPeers_StillPassBetweenOthers()
    {
        using var memfd = SealedMemfd.Create([]);
        using Token token = new();
        Start(Limit("max_outgoing_unix_fds", 1_000_000));
        (Client sender, Client receiver) = (Connect(), Connect());
        for (int i = 0; i < 3; i++)
            FillWithDescriptors(Connect(), new Descriptor((int)memfd.DangerousGetHandle()));

        sender.Post(Call(receiver.Name).Carrying(token.Descriptor));
        token.AssertSameAs(Assert.Single(receiver.Next().Descriptors));
    }

    private void FillWithDescriptors(Client stuck, Descriptor filler)
    {
        Client sender = Connect();
        Wire poke = Signal().Carrying([.. Enumerable.Repeat(filler, 16)]) with { Destination = stuck.Name };
        do
            sender.Send(poke);
        while (sender.Drain() is []);
    }
}
