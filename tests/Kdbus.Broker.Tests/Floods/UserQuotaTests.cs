using Kdbus.Core.Accounting;

namespace Kdbus.Broker.Tests;

/// <summary>What adds up over a user's connections, on a broker whose limits are small.</summary>
public sealed class UserQuotaTests
{
    [Fact]
    public void Names_OwnedAndAwaitedOverBothTransports_AddUpUntilGivenBack()
    {
        using BusBroker broker = Start(new() { NamesPerUser = 3 });
        using var native = BusConnection.Connect(broker.BusPath);
        using DBusPeer owner = new(broker.BusPath), late = new(broker.BusPath);
        native.AcquireName("a.one");
        Assert.Equal([1u, 2u], [owner.RequestName("a.two").Number, owner.RequestName("a.one").Number]);

        Assert.Equal("LimitsExceeded", late.RequestName("a.three").Error);
        Assert.Equal("LimitsExceeded", late.RequestName("a.one").Error);
        Assert.Equal(Errno.E2BIG, Assert.Throws<BusException>(() => native.AcquireName("a.three")).Errno);

        native.ReleaseName("a.one");
        Assert.Equal(1u, late.RequestName("a.three").Number);
        Assert.Equal("LimitsExceeded", late.RequestName("a.four").Error);
    }

    [Fact]
    public void SocketQueues_OfOneUser_AddUpUntilReadAndLeaveSmallMessagesAlone()
    {
        // A sole sender gets a sixth, which is room for two.
        using BusBroker broker = Start(new() { SocketQueueBytesPerUser = 6 * (20 << 20) });
        using DBusPeer sender = new(broker.BusPath), first = new(broker.BusPath), second = new(broker.BusPath);
        using DBusPeer third = new(broker.BusPath);
        string large = new('x', 8 << 20);

        Assert.Empty(Send(first, large).Concat(Send(second, large)));
        Assert.Equal(["LimitsExceeded"], Send(third, large));
        Assert.Empty(Send(third, "small"));
        Assert.Equal(["Note(small)"], third.Drain());

        Assert.Single(first.Drain());
        Assert.Empty(Send(third, large));

        string[] Send(DBusPeer to, string text)
        {
            sender.Send(DBusBytes.Call(to.Name, "Note", text));
            return sender.Drain();
        }
    }

    [Fact]
    public void UnfinishedMessages_OfOneUser_AddUpUntilFinished()
    {
        using BusBroker broker = Start(new() { UnfinishedBytesPerUser = 5 << 20 });
        byte[] message = DBusBytes.Call("a.nobody", "Note", new string('x', 3 << 20)).ToArray();
        using RawSocket holder = new(broker.BusPath), late = new(broker.BusPath);
        using DBusPeer other = new(broker.BusPath);
        Assert.True(holder.TryJoin() && late.TryJoin());

        holder.WriteAll(message.AsSpan(..^1));
        late.WriteAll(message);
        late.WaitForEnd();

        holder.WriteAll(message.AsSpan(^1));
        holder.ReadUntil("ServiceUnknown");
        Assert.Equal("ServiceUnknown", other.Call(DBusBytes.Call("a.nobody", "Note", new string('x', 3 << 20))).Error);
    }

    [Fact]
    public void LargeSignal_WhoseMemfdItsSenderMayNotHold_ReachesNoPool()
    {
        using BusBroker broker = Start(new() { HeldDescriptorsPerUser = 0 });
        using BusConnection first = BusConnection.Connect(broker.BusPath), second = BusConnection.Connect(broker.BusPath);
        using DBusPeer sender = new(broker.BusPath);
        first.AddMatch(1);
        second.AddMatch(1);

        sender.Send(DBusBytes.Signal("Large", new string('x', 1 << 20)));
        sender.Drain();

        Assert.Equal((1UL, 1UL), (first.DroppedMessages, second.DroppedMessages));
    }

    [Fact]
    public void SignalsOfTheBus_ToAPoolThatIsNotRead_LeaveRoomForReplies()
    {
        const string Name = "a.contested";
        using BusBroker broker = Start(new());
        using BusConnection slow = BusConnection.Connect(broker.BusPath, new() { PoolSize = 64 << 10, Lanes = false });
        using BusConnection rival = BusConnection.Connect(broker.BusPath);
        slow.Call(DBusBytes.Bus, DBusBytes.Call(DBusBytes.Bus, "Hello").ToArray(), new() { PayloadType = PayloadType.DBus })
            .Dispose();
        slow.AcquireName(Name, NameFlags.AllowReplacement | NameFlags.Queue);
        slow.Send(rival.Id, "call", new() { ExpectReply = true });
        while (slow.DroppedMessages == 0)
        {
            rival.AcquireName(Name, NameFlags.ReplaceExisting);
            rival.ReleaseName(Name);
        }

        using Message call = rival.Next();
        Assert.Null(Record.Exception(() => rival.Send(slow.Id, new byte[16 << 10], new() { ReplyCookie = call.Cookie })));
    }

    [Fact]
    public void Headers_ThatClaimHugeMessages_TakeNothingOfTheQuota()
    {
        using BusBroker broker = Start(new() { UnfinishedBytesPerUser = 1 << 20 });
        using RawSocket claimer = new(broker.BusPath);
        using DBusPeer other = new(broker.BusPath);
        Assert.True(claimer.TryJoin());

        claimer.WriteAll(RawDBus.HeaderClaiming(100 << 20));
        other.Drain();

        Assert.Equal("ServiceUnknown", other.Call(DBusBytes.Call("a.nobody", "Note", new string('x', 500_000))).Error);
        Assert.Equal(PollEvents.None, claimer.Descriptor.Poll(PollEvents.Readable, 0));
    }

    [Fact]
    public void Answer_LongerThanAnArrayMayBe_IsLimitsExceeded()
    {
        using BusBroker broker = Start(new());
        using DBusPeer peer = new(broker.BusPath);

        // The bus writes each of these quotes as four characters.
        var add = DBusBytes.Call(DBusBytes.Bus, "AddMatch", "arg0=" + string.Concat(Enumerable.Repeat(@"\'", 500)));
        for (int i = 0; i < 34_000; i++)
            peer.Send(add);

        Assert.Equal("LimitsExceeded", peer.Ask("GetAllMatchRules").Error);
        Assert.Contains(peer.Name, peer.Ask("ListNames").Arguments);
    }

    [Fact]
    public void LogAllowance_UsedUp_StillNamesEachLimitOnceAndCountsTheRest()
    {
        const ulong Later = 10_000_000_000;
        var log = new LogRateLimiter();

        Assert.Equal(100, Enumerable.Range(0, 130).Count(i => log.TryAddLine(0, out _)));
        Assert.Equal(
            [true, false, true],
            [log.TryAddLimitLine("a", 1), log.TryAddLimitLine("a", Later - 1), log.TryAddLimitLine("b", Later - 1)]);
        Assert.Equal((true, 30, true), (log.TryAddLine(Later, out long skipped), skipped, log.TryAddLimitLine("a", Later)));
    }

    private static BusBroker Start(Limits limits) => BusBroker.Start(new() { Limits = limits });
}
