using System.Text;
using Kdbus.Lanes;
using Kdbus.Linux;
using Kdbus.Protocol.Native;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Tests;

/// <summary>A lane gives a peer on a custom endpoint nothing that the bus would not.</summary>
public sealed class LaneSandboxTests : LaneTest
{
    private const string Hidden = "com.example.Hidden";
    private const string OnlySeen = "com.example.OnlySeen";
    private const string Second = "com.example.Second";

    private readonly BusConnection _service;
    private int _endpoints;

    public LaneSandboxTests()
    {
        Configure(bus => bus.Lanes.IdleAfter = Patience);
        _service = Connect(WithLanes);
        Array.ForEach([Hidden, Name, OnlySeen, Second], name => _service.AcquireName(name));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public async Task Sandbox_ThatMayTalk_CallsByLane()
    {
        using var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);
        var pending = confined.CallAsync(Name, "question");
        using (var call = _service.Receive())
            call.Reply("answer");

        using var reply = await pending;
        Assert.Equal(("answer", lane), (reply.Text, reply.Lease.Lane));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_ThatMayOnlySee_EarnsNoLane()
    {
        using var endpoint = MakeEndpoint();
        var confined = Confine(endpoint);
        for (int i = 0; i < 300; i++)
            Refused(Errno.EPERM, () => confined.Send(OnlySeen, "denied"));

        Assert.Equal((0u, 0u), (confined.Lanes.Changes, _service.Lanes.Changes));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Lane_WithAnEndThatKnowsOnlyTheFirstRevision_IsNotOffered()
    {
        using var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        _service.Lanes.Channel.Memory.Header.KnownLaneRevision = LaneRevision.First;

        AssertNoLaneIsOffered(confined, _service);
        AssertNoLaneIsOffered(_service, confined);
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_IsToldOnlyTheNamesThatItMayTalkTo()
    {
        using var endpoint = MakeEndpoint(Name, Second);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);

        Assert.Equal([Name, Second], lane.PeerNames);
        Assert.Equal([Name, Second], OpenLane(_service, confined).OwnNames.Select(name => Encoding.ASCII.GetString(name)));
        for (int i = 0; i < 300; i++)
            Assert.False(TakesLane(confined, OnlySeen, _service));
        Assert.True(lane.IsOpen);
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_WhenHiddenNamesChange_SeesNoChange()
    {
        using var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);
        var before = (confined.Lanes.Changes, confined.Lanes.SlotAt(lane.Index));
        Connect(new() { Kind = ConnectionKind.Activator, Name = Second + ".Activated" });
        _service.ReleaseName(Hidden);
        _service.AcquireName(Hidden + ".Too");

        Assert.Equal(before, (confined.Lanes.Changes, confined.Lanes.SlotAt(lane.Index)));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Record_ForANameThatTheLaneDoesNotCarry_IsNotReceived()
    {
        using var endpoint = MakeEndpoint(Name);
        var lane = OpenLane(Confine(endpoint), _service);
        Forge(lane, nameNumber: 2);

        Assert.Empty(Texts(_service));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public async Task Sandbox_ThatMayOnlyBeTalkedTo_CanReplyButNotSend()
    {
        using var endpoint = MakeEndpoint();
        var confined = Confine(endpoint);
        OpenLane(_service, confined);
        Lane lane = Assert.Single(confined.Lanes.Active);
        Assert.Equal((LaneRights.Receive, 0), (lane.Rights, lane.PeerNames.Length));
        foreach (int length in new[] { 8, LaneLayout.MaxPayloadSize + 1 })
        {
            var pending = _service.CallAsync(confined.Id, "question");
            using var call = confined.Receive();
            Assert.Equal(lane, call.Lease.Lane);
            call.Reply(new byte[length]);
            using var reply = await pending;
            Assert.Equal(length, reply.Payload.Length);
        }

        Refused(Errno.EPERM, () => confined.Send(_service.Id, "denied"));
        confined.Lanes.SlotAt(lane.Index).Rights |= LaneRights.Send;
        Forge(lane, nameNumber: 0);
        Assert.Empty(Texts(_service));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    [Trait("Promise", "endpoint/lanes")]
    public async Task Replies_ThroughTheBrokerBeyondTheOpenCalls_AreRefused(int openCalls)
    {
        using var endpoint = MakeEndpoint();
        var confined = Confine(endpoint);
        OpenLane(_service, confined);
        var answered = _service.CallAsync(confined.Id, "answered");
        using (var call = confined.Receive())
            call.Reply("done");
        (await answered).Dispose();

        // Nobody waits for these calls, so nothing fetches what the broker holds.
        for (int i = 0; i < openCalls; i++)
            Assert.NotNull(_service.Sender.TryCallByLane(_service.Sender.Address(confined.Id, default, true), "open"));
        Lane lane = Assert.Single(confined.Lanes.Active);
        for (ulong cookie = 1000; cookie < 1005; cookie++)
        {
            var neverMade = new LaneRecord { Kind = LaneRecordKind.Call, Cookie = cookie, DeadlineOrReplyCookie = long.MaxValue };
            using var call = new Message(confined.Lanes.Leases.CopyOut(lane, neverMade, []));
            confined.Lanes.Owed.Add(lane, neverMade);
            call.Reply(new byte[LaneLayout.MaxPayloadSize + 1], WaitForRoom);
        }

        Assert.Equal(5 - openCalls, confined.FailedReplies);
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public async Task Reply_WhileTheOutcomesOfMovedCallsAreHeld_IsDelivered()
    {
        const string OnDemand = "com.example.OnDemand";
        PolicyGrant anyoneOwns = PolicyGrant.World(AccessLevel.Own);
        var activator = Connect(new() { Kind = ConnectionKind.Activator, Name = OnDemand, Grants = [anyoneOwns] });
        using var endpoint = MakeEndpoint();
        endpoint.SetPolicy([new NamePolicy(OnDemand, anyoneOwns)]);
        var confined = Confine(endpoint);
        confined.AcquireName(OnDemand);
        OpenLane(_service, confined);

        // Nobody waits for these calls yet, so nothing fetches what the broker holds.
        LaneCall taken = _service.Sender.TryCallByLane(_service.Sender.Address(OnDemand, default, true), "taken");
        Assert.NotNull(_service.Sender.TryCallByLane(_service.Sender.Address(OnDemand, default, true), "unread"));
        using (var call = confined.Receive())
        {
            confined.ReleaseName(OnDemand);
            activator.Dispose();
            call.Reply("answer", WaitForRoom);
        }

        Assert.Equal(0, confined.FailedReplies);
        using var reply = await taken.FinishAsync(blocking: false, CancellationToken.None);
        Assert.Equal("answer", reply.Text);
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_ThatLosesItsGrant_IsDeniedItsNextSend()
    {
        using var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);
        confined.Send(_service.Id, "in time");
        endpoint.SetPolicy(Talk());

        Refused(Errno.EPERM, () => confined.Send(_service.Id, "denied"));
        Forge(lane, nameNumber: 0);
        Assert.Equal(["in time"], Texts(_service));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_WhoseGrantWasForANameThatIsReleased_IsDeniedItsNextSend()
    {
        using var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);
        _service.ReleaseName(Name);

        Refused(Errno.EPERM, () => confined.Send(_service.Id, "denied"));
        Forge(lane, nameNumber: 0);
        Assert.Empty(Texts(_service));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_ThatLosesTheGrantOfAnUnusedName_KeepsItsLaneWithoutThatName()
    {
        using var endpoint = MakeEndpoint(Name, Second);
        var confined = Confine(endpoint);
        OpenLane(confined, _service);
        Assert.True(TakesLane(confined, Name, _service));
        endpoint.SetPolicy(Talk(Name));

        Assert.False(TakesLane(confined, Second, _service));
        Assert.True(TakesLane(confined, Name, _service));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandbox_WhoseEndpointIsRemoved_SendsAndReceivesNothingMore()
    {
        var endpoint = MakeEndpoint(Name);
        var confined = Confine(endpoint);
        var lane = OpenLane(confined, _service);
        _service.Send(confined.Id, "unread");
        endpoint.Dispose();
        Forge(lane, nameNumber: 0);

        Assert.Empty(Texts(_service));
        Refused(Errno.ECONNRESET, () => confined.TryReceive(out _));
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Sandboxes_ThatUseUpTheirLanes_LeaveThoseOfTheirUser()
    {
        Configure(bus => bus.Lanes.EndsPerUser = 2);
        using CustomEndpoint first = MakeEndpoint(Name), second = MakeEndpoint(Name), third = MakeEndpoint(Name);
        OpenLane(Confine(first), _service);
        AssertNoLaneIsOffered(Confine(first), _service);
        OpenLane(Confine(second), _service);

        // The endpoints of one user share twice the limit.
        AssertNoLaneIsOffered(Confine(third), _service);
        Assert.True(OpenLane(Connect(WithLanes), _service).IsOpen);
    }

    /// <summary>The seals hold for whoever has the file, however it was opened, and even for its owner or root.</summary>
    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void PeersMemory_ReopenedForWriting_CannotBeChanged()
    {
        Assert.True(Memfd.TryMapNew("kdbus-test", LaneLayout.Size, Seals.OnlyMakerWrites, out Descriptor ring, out Mapping own));
        Assert.False(Mapping.OfFile(ring, LaneLayout.Size, Protection.Read, out Mapping peers).Failed);
        own.At<int>(0) = 42;
        File.SetUnixFileMode(Files.PathOf(ring), UnixFileMode.UserRead | UnixFileMode.UserWrite);
        using (var file = File.OpenHandle(Files.PathOf(ring), FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite))
        {
            var reopened = new Descriptor((int)file.DangerousGetHandle());
            Assert.Throws<UnauthorizedAccessException>(() => RandomAccess.Write(file, [1], 0));
            Assert.True(Mapping.OfFile(reopened, LaneLayout.Size, Protection.ReadWrite, out _).Failed);
            Assert.True(Memfd.Resize(reopened, 0).Failed);
            Assert.True(Memfd.AddSeals(reopened, Seals.Write).Failed);
            Assert.True(peers.Discard().Failed);
        }

        Assert.Equal(42, peers.At<int>(0));
        own.Unmap();
        peers.Unmap();
        ring.Close();
    }

    [Fact]
    [Trait("Promise", "endpoint/lanes")]
    public void Bell_AtItsListeningEnd_CannotBeFilledOrReopened()
    {
        Assert.True(Bell.TryCreate(out Bell bell));
        FillCounter(bell.Ringing);
        Assert.Throws<IOException>(() => FillCounter(bell.Listening));
        Assert.Throws<IOException>(() => File.OpenHandle(Files.PathOf(bell.Listening), FileMode.Open, FileAccess.Write));
        bell.Close();

        static void FillCounter(Descriptor end)
        {
            using var file = new SafeFileHandle(end.Number, ownsHandle: false);
            using var stream = new FileStream(file, FileAccess.Write, bufferSize: 0);
            stream.Write(BitConverter.GetBytes(ulong.MaxValue - 1));
        }
    }

    private static NamePolicy[] Talk(params string[] names) =>
    [
        new(OnlySeen, PolicyGrant.World(AccessLevel.See)),
        .. names.Select(name => new NamePolicy(name, PolicyGrant.World(AccessLevel.Talk))),
    ];

    /// <summary>Writes a message into a ring and moves its tail, whatever the state and the rights of the lane.</summary>
    private static void Forge(Lane lane, ushort nameNumber)
    {
        ref uint tail = ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages)).Tail;
        lane.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(LaneTrack.Messages, tail)) =
            new LaneRecord { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw, NameNumber = nameNumber };
        tail += LaneLayout.RecordSize(0);
    }

    private CustomEndpoint MakeEndpoint(params string[] talksTo)
    {
        var endpoint = CustomEndpoint.Create($"side{++_endpoints}", Broker.BusPath);
        endpoint.SetPolicy(Talk(talksTo));
        return endpoint;
    }

    private BusConnection Confine(CustomEndpoint endpoint) => Connect(WithLanes, endpoint.EndpointPath);
}
