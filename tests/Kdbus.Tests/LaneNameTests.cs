using Kdbus.Lanes;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>What becomes of a lane when names, or the policy for other names, change.</summary>
public class LaneNameTests : LaneTest
{
    private const string Other = "com.example.Other";

    [Fact]
    public void Lane_WhenEitherEndGainsQueuesForAndLosesOtherNames_StaysOpen()
    {
        var (sender, service, lane) = OpenLaneToService(Name);
        foreach (var (owner, waiter) in new[] { (sender, service), (service, sender) })
        {
            owner.AcquireName(Other);
            Assert.False(waiter.AcquireName(Other, NameFlags.Queue));
            owner.ReleaseName(Other);
            waiter.ReleaseName(Other);
        }

        Assert.True(lane.IsOpen);
        Assert.True(TakesLane(sender, Name, service));
    }

    [Theory]
    [InlineData(ConnectionKind.Activator)]
    [InlineData(ConnectionKind.PolicyHolder)]
    public void Lane_WhenPolicyForAnotherNameComesAndGoes_StaysOpen(ConnectionKind kind)
    {
        var (sender, service, lane) = OpenLaneToService(Name);
        Assert.True(TakesLane(sender, Name, service));
        Connect(new() { Kind = kind, Name = Other, Grants = [PolicyGrant.World(AccessLevel.Talk)] }).Dispose();

        Assert.True(lane.IsOpen);
        Assert.True(TakesLane(sender, Name, service));
    }

    [Fact]
    public void Lane_OfTheFirstRevision_EndsAtAnyChangeOfNames()
    {
        var (sender, receiver) = (ConnectWithFirstRevision(), Connect(WithLanes));
        var lane = OpenLane(sender, receiver);
        receiver.AcquireName(Other);

        Assert.False(lane.IsOpen);
    }

    [Fact]
    public void Name_LostBeforeItWasUsed_LeadsToItsNextOwnerWhileTheLaneStays()
    {
        var (sender, service, lane) = OpenLaneToService(Name, Other);
        Assert.True(TakesLane(sender, Name, service));
        service.ReleaseName(Other);
        Refused(Errno.ESRCH, () => sender.Send(Other, "nobody"));
        var next = Connect();
        next.AcquireName(Other);
        sender.Send(Other, "next");

        Assert.Equal(["next"], Texts(next));
        Assert.Empty(Texts(service));
        Assert.True(lane.IsOpen);
    }

    [Fact]
    public void Name_LostAfterItWasUsed_EndsTheLaneAndLeavesWhatWasSent()
    {
        var (sender, service, lane) = OpenLaneToService(Name);
        sender.Send(Name, "in time");
        service.ReleaseName(Name);

        Assert.False(lane.IsOpen);
        Refused(Errno.ESRCH, () => sender.Send(Name, "too late"));
        Assert.Equal(["in time"], Texts(service));
    }

    [Fact]
    [Trait("Promise", "sender/lanes")]
    public void Record_ForANameThatWasWithdrawn_IsNotReceived()
    {
        var (liar, service, lane) = OpenLaneToService(Name);
        service.ReleaseName(Name);
        lane.Messages.Append(new() { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw, NameNumber = 1 }, "forged"u8);
        Assert.True(lane.Messages.TryPublish());

        Assert.Empty(Texts(service));
        KeepLookingUntil(() => !lane.IsOpen, service, liar);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Name_GainedAfterTheGrant_EarnsALaneThatCarriesIt(bool wasWithdrawn)
    {
        var (sender, service, lane) = wasWithdrawn ? OpenLaneToService(Name, Other) : OpenLaneToService(Name);
        if (wasWithdrawn)
            service.ReleaseName(Other);
        service.AcquireName(Other);
        for (int i = 0; i < 63; i++)
            Assert.False(TakesLane(sender, Other, service));
        Assert.True(lane.IsOpen);
        Assert.False(TakesLane(sender, Other, service));
        Assert.False(lane.IsOpen);

        KeepLookingUntil(() => TakesLane(sender, Other, service), sender, service);
        Assert.True(TakesLane(sender, Name, service));
    }

    [Fact]
    public void Names_MoreThanALaneCarries_AreCarriedWhenTheyAreWanted()
    {
        string[] names = [.. Enumerable.Range(0, LaneNameSet.Capacity + 8).Select(i => $"com.example.N{i}")];
        var (sender, service, _) = OpenLaneToService(names);
        foreach (string name in names[^2..])
            KeepLookingUntil(() => TakesLane(sender, name, service), sender, service);

        Assert.All(names[^2..], name => Assert.True(TakesLane(sender, name, service)));
    }

    [Fact]
    public async Task Reply_ToACookieThatIsOpenOnTheLaneAndByANewName_GoesToTheNewerCall()
    {
        var (caller, service, _) = OpenLaneToService(Name);
        service.AcquireName(Other);
        var older = caller.CallAsync(Name, "older", new() { Cookie = 7 });
        using var first = service.Receive();
        var newer = caller.CallAsync(Other, "newer", new() { Cookie = 7 });
        using var second = service.Receive();
        first.Reply("one");
        second.Reply("two");

        using Message olderReply = await older, newerReply = await newer;
        Assert.Equal(("two", "one"), (olderReply.Text, newerReply.Text));
    }

    private (BusConnection Sender, BusConnection Service, Lane Lane) OpenLaneToService(params string[] names)
    {
        Configure(bus => bus.Lanes.IdleAfter = Patience);
        var (sender, service) = (Connect(WithLanes), Connect(WithLanes));
        Array.ForEach(names, name => service.AcquireName(name));
        return (sender, service, OpenLane(sender, service));
    }
}
