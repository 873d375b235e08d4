using System.Runtime.InteropServices;
using Kdbus.Lanes;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Lanes to a service that is started on demand. What it leaves unread goes back to its activator.</summary>
public sealed class LaneActivationTests : LaneTest
{
    private const string Other = "com.example.Other";

    private static readonly string Large = new('L', LaneLayout.MaxPayloadSize + 1);

    private readonly BusConnection _activator;
    private readonly BusConnection _client;
    private readonly BusConnection _service;

    public LaneActivationTests()
    {
        Configure(bus => bus.Lanes.IdleAfter = Patience);
        _activator = Connect(new() { Kind = ConnectionKind.Activator, Name = Name });
        (_client, _service) = (Connect(WithLanes), StartService());
    }

    [Fact]
    public void Service_WithAnActivator_ReceivesByLaneForManyLaps()
    {
        OpenLane(_client, _service);
        for (int i = 0; i < 5000; i++)
            Assert.True(TakesLane(_client, Name, _service));
    }

    [Fact]
    public void Lane_WithAnEndThatKnowsOnlyTheFirstRevision_IsNotOffered()
    {
        _client.Lanes.Channel.Memory.Header.KnownLaneRevision = LaneRevision.First;

        AssertNoLaneIsOffered(_client, _service);
        AssertNoLaneIsOffered(_service, _client);
    }

    [Fact]
    public void Activator_ArrivingForAUsedName_LeadsToALaneWhoseMessagesMove()
    {
        _service.AcquireName(Other);
        var lane = OpenLane(_client, _service);
        Assert.True(TakesLane(_client, Other, _service));
        var late = Connect(new() { Kind = ConnectionKind.Activator, Name = Other });
        Assert.False(lane.IsOpen);
        KeepLookingUntil(() => TakesLane(_client, Other, _service), _client, _service);
        _client.Send(Other, "unread");
        _service.ReleaseName(Other);

        Assert.Equal(["unread"], Texts(late));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void UnreadMessages_OfLanesAndTheQueue_MoveInTheirOrder(bool dies)
    {
        var second = Connect(WithLanes);
        OpenLane(_client, _service);
        OpenLane(second, _service);
        _client.Send(Name, "read");
        _client.Send(Name, "peeked");
        second.Send(Name, "second");
        _client.Send(_service.Id, "by ID");
        _client.Send(Name, Large);
        _client.Send(Name, "");
        second.Send(Name, "last");
        _service.Receive().Dispose();
        Assert.True(_service.TryPeek(out Message peeked));
        peeked.Dispose();
        Stop(_service, dies);

        Assert.Equal(
            [(_client.Id, "peeked"), (second.Id, "second"), (_client.Id, Large), (_client.Id, ""), (second.Id, "last")],
            Drain(StartService(), message => (message.Sender, message.Text)));
        if (!dies)
            Assert.Equal(["by ID"], Texts(_service));
    }

    [Fact]
    public void UnreadMessages_ForTwoNamesOfALaneThatHasClosed_EachFollowTheirName()
    {
        var otherActivator = Connect(new() { Kind = ConnectionKind.Activator, Name = Other });
        _service.AcquireName(Other);
        OpenLane(_client, _service);
        Array.ForEach([Name, Other, Name, Other], name => _client.Send(name, name));
        _client.Dispose();
        _service.ReleaseName(Name);
        _service.Receive().Dispose();
        _service.ReleaseName(Other);

        Assert.Equal([Name, Name], Texts(_activator));
        Assert.Equal([Other], Texts(otherActivator));
        Assert.Empty(Texts(_service));
    }

    [Fact]
    public void UnreadMessages_BeyondTheActivatorsQuota_AreCountedAsDropped()
    {
        OpenLane(_client, _service);
        _client.SendBatch(Name, new ReadOnlyMemory<byte>[400]);
        _client.Send(_service.Id, "by ID");
        _service.ReleaseName(Name);

        Assert.Equal((256, 144UL), (Texts(_activator).Count, _activator.DroppedMessages));
        Assert.Equal(["by ID"], Texts(_service));
    }

    [Fact]
    public async Task Messages_ReadWhileTheirNameIsReleased_ArriveOnceEach()
    {
        for (int round = 0; round < 30; round++)
        {
            KeepLookingUntil(() => TakesLane(_client, Name, _service), _client, _service);
            string[] sent = [.. Enumerable.Range(0, 200).Select(number => $"{number}".PadRight(200))];
            Array.ForEach(sent, text => _client.Send(Name, text));
            Task release = _service.ReleaseNameAsync(Name).AsTask();
            List<string> read = Texts(_service);
            await release;

            Assert.Equal(sent, read.Concat(Texts(_activator)));
            _service.AcquireName(Name);
        }
    }

    [Fact]
    public void MovedMessage_ShowsTheNamesThatItsSenderHadWhenItSent()
    {
        var lane = OpenLane(_client, _service);
        _client.Send(Name, "before");
        _client.AcquireName(Other);
        _client.Send(Name, "during");
        _client.ReleaseName(Other);
        Assert.True(lane.IsOpen);
        _service.Dispose();

        var next = StartService(new() { ReceiveMetadata = MetadataKinds.Names });
        Assert.Equal([null, Other], Drain(next, message => message.Metadata.Names.Select(name => name.Name).SingleOrDefault()));
    }

    [Fact]
    [Trait("Promise", "late-privilege/metadata")]
    public void MovedMessage_StampedWithALaterTime_ShowsNoNameThatWasAcquiredSince()
    {
        SendAndFindRecord(OpenLane(_client, _service)).Stamp = ulong.MaxValue;
        _client.AcquireName(Other);

        Assert.Equal([0], CountNamesAfterRestart());
    }

    [Fact]
    [Trait("Promise", "credentials/messages")]
    public void MovedMessage_StampedWithAnEarlierTime_ShowsNoNameThatWasLostBefore()
    {
        _client.AcquireName(Other);
        Lane lane = OpenLane(_client, _service);
        _client.ReleaseName(Other);
        SendAndFindRecord(lane).Stamp = 0;

        Assert.Equal([0], CountNamesAfterRestart());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    [Trait("Promise", "credentials/messages")]
    public void MovedMessage_RewrittenAfterANameWasLost_DoesNotShowThatName(bool laneClosesFirst)
    {
        _client.AcquireName(Other);
        Lane lane = OpenLane(_client, _service);
        _client.Send(Name, "left alone");
        int at = LaneLayout.RecordAt(LaneTrack.Messages, lane.Messages.PublishedTail);
        _client.Send(Name, "rewritten");

        // This call keeps the caller's end of the lane in use.
        _ = _client.CallAsync(_service.Id, "open").AsTask();
        if (laneClosesFirst)
            Connect(new() { Kind = ConnectionKind.Monitor });
        _client.ReleaseName(Other);
        lane.OwnMemory.At<byte>(at + LaneRecord.Length + "rewritten".Length - 1)++;

        Assert.Equal([1, 0], CountNamesAfterRestart());
    }

    [Fact]
    public void MovedMessage_FromMoreThanEightChangesOfNamesAgo_ShowsNoNames()
    {
        _client.AcquireName(Other);
        OpenLane(_client, _service);
        for (int change = 0; change < 9; change++)
        {
            _client.Send(Name, "unread");
            _client.AcquireName($"{Other}{change}");
        }

        Assert.Equal([0, 2, 3, 4, 5, 6, 7, 8, 9], CountNamesAfterRestart());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task UnreadCall_IsAnsweredByTheNextOwner(bool dies)
    {
        OpenLane(_client, _service);
        var (taken, unread) = (_client.CallAsync(Name, "taken").AsTask(), _client.CallAsync(Name, "unread").AsTask());
        using var first = _service.Receive();
        Assert.NotNull(first.Lease.Lane);
        Stop(_service, dies);
        if (dies)
            await RefusedAsync(Errno.EPIPE, taken);
        using (var call = StartService().Receive())
            call.Reply($"next owner has {call.Text}");

        using var reply = await unread;
        Assert.Equal("next owner has unread", reply.Text);
    }

    [Fact]
    public async Task MovedCall_WhoseActivatorLeaves_Fails()
    {
        OpenLane(_client, _service);
        var pending = _client.CallAsync(Name, "unread").AsTask();
        _service.ReleaseName(Name);
        _activator.Dispose();

        await RefusedAsync(Errno.EPIPE, pending);
    }

    [Fact]
    public void Caller_ThatLeavesWithAMovedCall_KeepsTheOutcomeOfACallThatHadFailed()
    {
        OpenLane(_client, _service);
        LaneCall Call(string text) => _client.Sender.TryCallByLane(_client.Sender.Address(Name, default, true), text);
        var (taken, unread) = (Call("taken"), Call("unread"));
        _service.Receive().Dispose();
        _service.Dispose();
        Assert.True(_client.TryByeBye());

        // Look from the broker's thread, so that it cannot answer a request for held outcomes meanwhile.
        static Errno? ErrnoOf(LaneCall call) => (Record.Exception(() => call.TryFinish()) as BusException)?.Errno;
        (Errno?, Errno?) outcomes = default;
        Configure(_ => outcomes = (ErrnoOf(taken), ErrnoOf(unread)));
        Assert.Equal((Errno.EPIPE, Errno.ECONNRESET), outcomes);
    }

    [Fact]
    public async Task Call_ThatTimesOutBeforeItMoves_CannotBeAnswered()
    {
        var lane = OpenLane(_client, _service);
        _ = _client.CallAsync(_service.Id, "open").AsTask();
        var pending = _client.CallAsync(Name, "unread", new() { Timeout = TimeSpan.FromMilliseconds(300) }).AsTask();
        await RefusedAsync(Errno.ETIMEDOUT, pending);
        Assert.True(lane.IsOpen);
        _service.ReleaseName(Name);

        AssertNextOwnerCannotAnswer();
    }

    [Fact]
    public async Task Call_WithTheCookieOfOneThatWasCancelled_IsAnsweredOnceAfterBothMove()
    {
        OpenLane(_client, _service);
        using var cancellation = new CancellationTokenSource();
        var first = _client.CallAsync(Name, "first", new() { Cookie = 77 }, cancellation.Token).AsTask();
        cancellation.Cancel();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => first);
        var second = _client.CallAsync(Name, "second", new() { Cookie = 77 });
        _service.Dispose();
        var next = StartService();
        using Message cancelled = next.Receive(), open = next.Receive();
        open.Reply("answer", WaitForRoom);
        cancelled.Reply("too late", WaitForRoom);

        using var reply = await second;
        Assert.Equal(("answer", 1), (reply.Text, next.FailedReplies));
    }

    [Fact]
    public async Task MovedCall_ThatNobodyAnswers_TimesOut()
    {
        OpenLane(_client, _service);
        var pending = _client.CallAsync(Name, "unread", new() { Timeout = TimeSpan.FromMilliseconds(300) }).AsTask();
        _service.Dispose();

        await RefusedAsync(Errno.ETIMEDOUT, pending);
        AssertNextOwnerCannotAnswer();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Call_CancelledBeforeOrAfterItMoves_CannotBeAnswered(bool movesFirst)
    {
        OpenLane(_client, _service);
        using var cancellation = new CancellationTokenSource();
        var pending = _client.CallAsync(Name, "unread", default, cancellation.Token).AsTask();

        // This call keeps the caller's end of the lane in use.
        _ = _client.CallAsync(_service.Id, "open").AsTask();
        if (movesFirst)
            _service.ReleaseName(Name);
        cancellation.Cancel();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => pending);
        if (!movesFirst)
            _service.ReleaseName(Name);

        AssertNextOwnerCannotAnswer();
    }

    [Fact]
    public async Task Call_AnsweredWhileUnread_CannotBeAnsweredAgainAfterItMoves()
    {
        OpenLane(_client, _service);
        var pending = _client.CallAsync(Name, "unread");
        _ = _client.CallAsync(_service.Id, "open").AsTask();
        Assert.True(_service.TryPeek(out Message peeked));
        using (peeked)
            peeked.Reply("early");
        _service.ReleaseName(Name);

        AssertNextOwnerCannotAnswer();
        using var reply = await pending;
        Assert.Equal("early", reply.Text);
    }

    [Fact]
    [Trait("Promise", "reply/lanes")]
    public async Task MovedCall_CannotBeAnsweredByItsFormerCallee()
    {
        OpenLane(_client, _service);
        var pending = _client.CallAsync(Name, "unread");
        Assert.True(_service.TryPeek(out Message peeked));
        var record = new LaneRecord { Cookie = peeked.Cookie, DeadlineOrReplyCookie = long.MaxValue };
        _service.Lanes.Owed.Add((Lane)peeked.Lease.Lane, record);
        _service.ReleaseName(Name);
        using (peeked)
            peeked.Reply("former", WaitForRoom);
        using (var call = StartService().Receive())
            call.Reply("next");

        using var reply = await pending;
        Assert.Equal(("next", 1), (reply.Text, _service.FailedReplies));
    }

    [Fact]
    [Trait("Promise", "sender/lanes")]
    public void Receiver_ThatPutsItsHeadIntoAPayload_ForgesNoMessage()
    {
        OpenLane(_client, _service);
        var inner = new LaneRecord { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw, NameNumber = 1 };
        byte[] payload = new byte[128 - LaneRecord.Length];
        MemoryMarshal.Write(payload.AsSpan(64 - LaneRecord.Length), inner);
        _client.Send(Name, payload);
        _client.Send(Name, "genuine");
        _service.Lanes.SlotAt(Assert.Single(_service.Lanes.Active).Index).Progress.Advance(64);
        _service.ReleaseName(Name);

        Assert.Equal(["genuine"], Texts(_activator));
    }

    [Theory]
    [InlineData("kind")]
    [InlineData("notification")]
    [InlineData("length")]
    [InlineData("past the tail")]
    public void Record_WithOneBadField_IsNotMovedAndNorAreLaterOnes(string fault)
    {
        Lane lane = OpenLane(_client, _service);
        _client.Send(Name, "sound");
        int at = LaneLayout.RecordAt(LaneTrack.Messages, lane.Messages.PublishedTail);
        _client.Send(Name, "spoilt");
        _client.Send(Name, "later");
        ref LaneRecord record = ref lane.OwnMemory.At<LaneRecord>(at);
        record = fault switch
        {
            "kind" => record with { Kind = LaneRecordKind.Reply },
            "notification" => record with { PayloadType = PayloadType.Notification },
            "length" => record with { PayloadLength = uint.MaxValue },
            _ => record with { PayloadLength = 1000 },
        };
        _service.ReleaseName(Name);

        Assert.Equal(["sound"], Texts(_activator));
    }

    [Fact]
    public void Lane_ClosedWithUnreadMessages_IsChargedUntilTheyAreRead()
    {
        Configure(bus => bus.Lanes.EndsPerUser = 2);
        OpenLane(_client, _service);
        _client.Send(Name, "unread");
        _client.Dispose();
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        AssertNoLaneIsOffered(sender, receiver);

        Assert.Equal(["unread"], Texts(_service));
        Assert.True(OpenLane(sender, receiver).IsOpen);
    }

    private static void Stop(BusConnection service, bool dies)
    {
        if (dies)
            service.Dispose();
        else
            service.ReleaseName(Name);
    }

    private ref LaneRecord SendAndFindRecord(Lane lane)
    {
        int at = LaneLayout.RecordAt(LaneTrack.Messages, lane.Messages.PublishedTail);
        _client.Send(Name, "unread");
        return ref lane.OwnMemory.At<LaneRecord>(at);
    }

    /// <summary>Returns how many names of its sender each unread message shows to the next owner.</summary>
    private List<int> CountNamesAfterRestart()
    {
        _service.ReleaseName(Name);
        return Drain(StartService(new() { ReceiveMetadata = MetadataKinds.Names }), message => message.Metadata.Names.Count);
    }

    private void AssertNextOwnerCannotAnswer()
    {
        var next = StartService();
        using var call = next.Receive();
        call.Reply("too late", WaitForRoom);
        Assert.Equal(("unread", 1), (call.Text, next.FailedReplies));
    }

    private BusConnection StartService(ConnectOptions options = null)
    {
        var service = Connect(options ?? WithLanes);
        service.AcquireName(Name);
        return service;
    }
}
