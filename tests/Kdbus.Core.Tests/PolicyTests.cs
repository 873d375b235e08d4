using Kdbus.Core.Identities;
using static Kdbus.AccessLevel;

namespace Kdbus.Core.Tests;

public sealed class PolicyTests : BusTest
{
    private const string Sandbox = "1000-sandbox";

    [Theory]
    [InlineData(Own, GranteeKind.World, Any, None, None)]
    [InlineData(Talk, GranteeKind.World, 0, EPERM, None)]
    [InlineData(See, GranteeKind.World, 0, EPERM, EPERM)]
    [InlineData(Own, GranteeKind.User, Stranger, None, None)]
    [InlineData(Own, GranteeKind.User, Stranger + 1, EPERM, EPERM)]
    [InlineData(Own, GranteeKind.Group, Stranger + 1, None, None)]
    [InlineData(Own, GranteeKind.Group, 51, None, None)]
    [InlineData(Own, GranteeKind.Group, Stranger, EPERM, EPERM)]
    public void Grant_OnTheBus_AllowsItsLevelAndThoseBelow(AccessLevel level, object kind, ulong id, Errno own, Errno talk)
    {
        (Peer holder, Peer owner, Peer stranger) =
            (Holder(Service, Grant(See), Grant(level, (GranteeKind)kind, id)), NameOwner(), Connect(Stranger));
        Assert.Equal([own, talk], [stranger.Acquire(Service, NameFlags.Queue), stranger.Send(To(owner))]);
        holder.Close();
        Assert.Equal([EPERM, EPERM], [stranger.Acquire(Service, NameFlags.Queue), stranger.Send(To(owner))]);
        Ok(stranger.TryInfo(0, Service));
    }

    [Theory]
    [InlineData("a.b.c", None)]
    [InlineData("a.b", EPERM)]
    [InlineData("a.bc.d", EPERM)]
    [InlineData("a.b.c.d", EPERM)]
    [InlineData("a.b.exact", EPERM)]
    public void Wildcard_WithoutAnExactEntry_CoversOneLevel(string name, Errno expected)
    {
        Holder("a.b.*", Grant(Own));
        Holder("a.b.exact");
        Assert.Equal(expected, Connect(Stranger).Acquire(name));
    }

    [Fact]
    public void Upload_ThatFails_KeepsTheOldEntry()
    {
        (Peer holder, Peer stranger) = (Holder("a.b", Grant(Own)), Connect(Stranger));
        Holder("a.taken");
        Assert.Equal(E2BIG, holder.Update(Named("a.c"), Named("bad")));
        Assert.Equal(EINVAL, holder.Update(Named("bad"), Named("a.c")));
        Assert.Equal(EINVAL, holder.Update(Grant(Own), Named("a.c")));
        Assert.Equal(EINVAL, holder.Update(Named("a.taken"), Grant(Own, GranteeKind.None)));
        Assert.Equal(EINVAL, holder.Update(Named("a.c"), Grant(Own, (GranteeKind)4)));
        Assert.Equal(EINVAL, holder.Update(Named("a.c"), Grant(Own, GranteeKind.User, uint.MaxValue)));
        Assert.Equal(EEXIST, holder.Update(Named("a.taken")));
        Assert.Equal(EEXIST, CustomEndpoint(Sandbox).SetPolicy(Named("a.b"), Named("a.b.*"), Named("a.b")));
        Assert.Equal([None, None], [holder.Update(), stranger.Acquire("a.b")]);
        Ok(holder.Update(Named("a.c.*"), Grant(Own)));
        Assert.Equal([None, EPERM, None], [stranger.Release("a.b"), stranger.Acquire("a.b"), stranger.Acquire("a.c.d")]);
    }

    [Fact]
    public void Upload_FromAUserNamespace_IsReadThere()
    {
        Peer holder = Holder("a.b");
        holder.Process.View = holder.Process.View with { Users = new IdMap([new IdRange(0, Stranger, 1)]) };
        Assert.Equal(EINVAL, holder.Update(Named(Service), Grant(Own, GranteeKind.User, Stranger)));
        Ok(holder.Update(Named(Service), Grant(Own, GranteeKind.User, 0)));
        Assert.Equal([EPERM, None], [Connect(0).Acquire(), Connect(Stranger).Acquire()]);
    }

    [Fact]
    public void Talk_ByTheCallersEffectiveUser_ReachesThatRealUser()
    {
        Peer sender = Connect(Stranger);
        Peer receiver =
            Connect(Third, setUp: process => process.Identity = process.Identity with { EffectiveUser = new(Stranger) });
        Assert.Equal(EPERM, sender.Send(To(receiver)));
        sender.Process.Identity = sender.Process.Identity with { EffectiveUser = new(Third) };
        Ok(sender.Send(To(receiver)));
    }

    [Fact]
    public void Signal_BetweenUsers_NeedsTheReceiverToBeAllowedAtHello()
    {
        (Peer sender, Peer receiver) = (NameOwner(), Watcher(Stranger));
        receiver.Process.Identity = sender.Process.Identity;
        Assert.Equal([None, None], [sender.Send(Broadcast()), sender.Send(To(receiver).AsSignal())]);
        Holder(Service, Grant(Talk, GranteeKind.User, Stranger));
        Ok(sender.Send(Broadcast() with { Cookie = 2 }));
        Assert.Equal("IdAdd 3, #2", receiver.Drain());
    }

    [Fact]
    [Trait("Promise", "endpoint/native")]
    public void CustomEndpoint_ForOwnAndTalk_AddsToTheBusPolicy()
    {
        Peer endpoint = CustomEndpoint(Sandbox, Named("a.*"), Grant(Own), Named(Service), Grant(Talk));
        (Peer confined, Peer service, Peer nameless) = (Connect(node: Sandbox), NameOwner(), Connect());
        Holder("a.both", Grant(Own));
        Holder("b.bus", Grant(Own));
        Assert.Equal(
            [None, EPERM, EPERM], [confined.Acquire("a.both"), confined.Acquire("a.endpoint"), confined.Acquire("b.bus")]);
        Assert.Equal([None, EPERM], [confined.Send(To(service)), confined.Send(To(nameless))]);
        Assert.Equal(EPERM, Connect(Stranger, node: Sandbox).Send(To(service)));
        Ok(nameless.Send(To(confined).AsCall()));
        Ok(endpoint.SetPolicy());
        Assert.Equal([EPERM, None], [confined.Send(To(Service)), confined.Send(To(nameless).AsReply())]);
        Assert.Equal(("#1", None), (confined.Drain(), confined.Release("a.both")));
    }

    [Fact]
    public void CustomEndpoint_WithoutSee_HidesNamesButNotIds()
    {
        CustomEndpoint(Sandbox, Named("a.seen"), Grant(See));
        (Peer confined, Peer seen, Peer hidden) = (Watcher(node: Sandbox), NameOwner("a.seen"), NameOwner("a.hidden"));
        Ok(seen.Send(Broadcast()));
        Assert.Equal("IdAdd 2, NameAdd a.seen 0>2, IdAdd 3", confined.Drain());
        Assert.Equal(["1", "2 a.seen None"], confined.List(ListFlags.Unique | ListFlags.Names));
        Assert.Equal(["1", "2", "3"], confined.List(ListFlags.Unique));
        Assert.Equal([None, ENXIO], [confined.TryInfo(seen.Id), confined.TryInfo(hidden.Id)]);
        Assert.Equal([None, ESRCH], [confined.TryInfo(0, "a.seen"), confined.TryInfo(0, "a.hidden")]);
    }
}
