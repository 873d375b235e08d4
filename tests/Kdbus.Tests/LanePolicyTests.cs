using Kdbus.Broker;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Policy binds only other users, so the stranger is a process of another user.</summary>
public sealed class LanePolicyTests : LaneTest
{
    private const uint OtherUser = 54321;

    private string _busPath;

    [AsRootFact]
    [Trait("Promise", "policy/lanes")]
    public void Stranger_ThatPolicyDenies_NeverGetsALane() => WithStranger((stranger, service) =>
    {
        for (int i = 0; i < 300; i++)
            Assert.Equal("EPERM", stranger.Ask($"send {service.Id.Value}"));

        Assert.Equal(("0", 0u), (stranger.Ask("lane-changes"), service.Lanes.Changes));
    });

    [AsRootFact]
    public void Stranger_ThatMayOnlyBeTalkedTo_CanReplyButNotSend() => WithStranger((stranger, service) =>
    {
        var lane = OpenLaneTo(stranger, service);
        var pending = service.CallAsync(stranger.Id, "question").AsTask();
        Assert.Equal("question", stranger.Ask("receive"));
        using (var reply = pending.Result)
            Assert.Equal(("answer", lane), (reply.Text, reply.Lease.Lane));
        Assert.Equal("EPERM", stranger.Ask($"send {service.Id.Value}"));

        stranger.Do("write-into-ring");
        Assert.Empty(Texts(service));
        Assert.False(lane.IsOpen);
    });

    [AsRootFact]
    [Trait("Promise", "policy/lanes")]
    public void Stranger_ThatLosesItsGrant_IsDeniedItsNextSend() => WithStranger((stranger, service) =>
    {
        var holder = Allow();
        OpenLaneFrom(stranger, service);
        stranger.Do($"send {service.Id.Value}");
        holder.Update(policy: new NamePolicy(Name, PolicyGrant.User(OtherUser, AccessLevel.See)));

        Assert.Equal("EPERM", stranger.Ask($"send {service.Id.Value}"));
        Assert.Equal(["hello"], Texts(service));
    });

    [AsRootFact]
    public void Stranger_WhoseGrantWasForANameThatIsReleased_IsDeniedItsNextSend() => WithStranger((stranger, service) =>
    {
        Allow();
        OpenLaneFrom(stranger, service);
        service.ReleaseName(Name);

        Assert.Equal("EPERM", stranger.Ask($"send {service.Id.Value}"));
    });

    [AsRootFact]
    public void Reply_ThroughTheBrokerToAPeerThatMayNotCall_IsRefused() => WithStranger((stranger, service) =>
    {
        var lane = OpenLaneTo(stranger, service);
        var neverMade = new LaneRecord { Kind = LaneRecordKind.Call, Cookie = 1, DeadlineOrReplyCookie = long.MaxValue };
        using var call = new Message(service.Lanes.Leases.CopyOut(lane, neverMade, []));
        service.Lanes.Owed.Add(lane, neverMade);
        call.Reply(new byte[LaneLayout.MaxPayloadSize + 1], WaitForRoom);

        Assert.Equal(1, service.FailedReplies);
    });

    private static Lanes.Lane OpenLaneTo(LanePeer stranger, BusConnection service)
    {
        do
        {
            service.Send(stranger.Id, "warm");
            stranger.Ask("receive");
        }
        while (stranger.Ask("lane") != "Receive" || service.Lanes.Active is not [{ IsOpen: true }]);
        return service.Lanes.Active[0];
    }

    private static void OpenLaneFrom(LanePeer stranger, BusConnection service)
    {
        for (bool tookLane = false; !tookLane;)
        {
            stranger.Do($"send {service.Id.Value}");
            using var message = service.Receive();
            tookLane = message.Lease.Lane is not null;
        }
    }

    private BusConnection Allow() => Connect(
        new() { Kind = ConnectionKind.PolicyHolder, Name = Name, Grants = [PolicyGrant.User(OtherUser, AccessLevel.Talk)] },
        _busPath);

    private void WithStranger(Action<LanePeer, BusConnection> test)
    {
        // The other user can reach neither the test's own files nor the usual private domain.
        var folder = Directory.CreateTempSubdirectory("kdbus-lanes-");
        try
        {
            folder.UnixFileMode |= UnixFileMode.OtherRead | UnixFileMode.OtherExecute;
            foreach (string file in Directory.GetFiles(AppContext.BaseDirectory, "Kdbus*"))
                new FileInfo(file).CopyTo($"{folder}/{Path.GetFileName(file)}").UnixFileMode |= UnixFileMode.OtherRead;
            using var broker = BusBroker.Start(new() { DomainPath = $"{folder}/domain", Access = NodeAccess.World });
            var service = Connect(WithLanes, _busPath = broker.BusPath);
            service.AcquireName(Name);
            string[] asOtherUser = ["setpriv", $"--reuid={OtherUser}", $"--regid={OtherUser}", "--clear-groups"];
            using var stranger = new LanePeer(asOtherUser, folder.FullName, "lanes", _busPath);
            test(stranger, service);
        }
        finally
        {
            folder.Delete(recursive: true);
        }
    }
}
