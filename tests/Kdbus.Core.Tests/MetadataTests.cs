using Kdbus.Core.Identities;
using static Kdbus.Protocol.ItemType;

namespace Kdbus.Core.Tests;

public sealed class MetadataTests : BusTest
{
    private const MetadataKinds All = MetadataKinds.All;

    private static readonly ItemType[] Order =
    [
        ItemType.Credentials, ItemType.ProcessIds, Groups, ThreadName, ProcessName, Executable, CommandLine, ControlGroup,
        Capabilities, SecurityLabel, Audit, OwnedName, Description, ItemType.Timestamp,
    ];

    private static readonly ItemType[] Always = [.. Order[..3], .. Order[^3..]];

    private readonly Peer _sender;

    public MetadataTests()
    {
        _sender = Connect(items: Text(Description, "sender"));
        Ok(_sender.Acquire("a.z", NameFlags.AllowReplacement));
    }

    [Fact]
    public void Message_ForAReceiverOfEverything_HasAllItemsInOrder()
    {
        Ok(_sender.Acquire("a.b"));
        Record message = Received(view => view);
        Assert.Equal([.. Order[..12], .. Order[11..]], message.Types);
        Assert.Equal([.. Many(4, 1000UL), .. Many(4, 1001UL)], message[ItemType.Credentials].Words);
        Assert.Equal([700, 701, 1], message[ItemType.ProcessIds].Words);
        Assert.Equal([50, 51], message[Groups].Words);
        Assert.Equal(("prog\0--arg", "sender"), (message[CommandLine].Text(), message[Description].Text()));
        Assert.Equal([40, 1, 0, 2, 0, 3, 0, 4, 0], message[Capabilities].Ints);
        Assert.Equal([9, 1000], message[Audit].Ints);
        Assert.Equal([(2, "a.z"), (0, "a.b")], message.Items[11..13].Select(name => (name.Ints[0], name.Text(8))));
        Assert.Equal([Host.MonotonicNow, Host.RealtimeNow], message[ItemType.Timestamp].Words[1..]);
    }

    [Fact]
    public void Message_ForAReceiverOfOneKind_HasItWhateverTheSendMask() => Assert.All(Order, type =>
    {
        MetadataKinds kind = type == OwnedName ? MetadataKinds.Names : Enum.Parse<MetadataKinds>($"{type}");
        Assert.Equal([type], Received(view => view, kind).Types);
    });

    [Fact]
    public void Message_FromASenderThatProcHides_HasOnlyWhatIsOfferedOrAlwaysSent()
    {
        Assert.Equal(Always, Received(view => view with { HidesProcesses = true }).Types);
        Assert.Equal(Always, Received(view => view with { PidNamespace = new NamespaceId(5) }).Types);
        Assert.Equal(Order, Received(view => view with { HidesProcesses = true, ThreadId = 701 }).Types);
        Ok(_sender.Update(Words(SendMetadata, (ulong)MetadataKinds.Audit)));
        Assert.Equal([.. Order[..3], .. Order[^4..]], Received(view => view with { HidesProcesses = true }).Types);
    }

    [Fact]
    public void Message_IntoOtherNamespaces_IsTranslated()
    {
        _sender.Process.Pid = new NestedPid(700, [new InnerPid(new NamespaceId(5), 7)]);
        Record message = Received(view => view with
        {
            Users = new IdMap([new IdRange(0, 5000, 10)]),
            Groups = new IdMap([new IdRange(10, 1000, 2), new IdRange(3, 51, 1)]),
            PidNamespace = new NamespaceId(5),
            Root = new RootId(1, 2),
        });
        Assert.Equal([.. Many(4, 65534UL), .. Many(4, 11UL)], message[ItemType.Credentials].Words);
        Assert.Equal([65534, 3], message[Groups].Words);
        Assert.Equal([7, 7, 0], message[ItemType.ProcessIds].Words);
        Assert.Equal([9, -1], message[Audit].Ints);
        Assert.Equal(Order.Where(type => type != Executable), message.Types);
    }

    [Fact]
    [Trait("Promise", "credentials/user-namespaces")]
    public void Capabilities_AcrossUserNamespaces_ReachOnlyDownwards()
    {
        UserNamespace home = new(new(2), new(Stranger), FakeProcess.RootNamespace), owned = new(new(3), new(Owner), home);
        UserNamespace foreign = new(new(4), new(Stranger), home);
        int[] real = [40, 1, 0, 2, 0, 3, 0, 4, 0], full = [40, 0, 0, -1, 511, -1, 511, -1, 511], none = [40, .. new int[8]];
        _sender.Process.View = _sender.Process.View with { UserNamespace = home };
        Assert.Equal(real, SeenFrom(foreign));
        Assert.Equal(real, SeenFrom(new(new(5), new(Owner), foreign)));
        Assert.Equal(full, SeenFrom(owned));
        Assert.Equal(full, SeenFrom(new(new(6), new(Stranger), owned)));
        Assert.Equal(none, SeenFrom(FakeProcess.RootNamespace));
        Assert.Equal(none, SeenFrom(new(new(7), new(Owner), FakeProcess.RootNamespace)));
        Assert.Equal(none, SeenFrom(UserNamespace.Unknown));

        int[] SeenFrom(UserNamespace user) => Received(view => view with { UserNamespace = user })[Capabilities].Ints;
    }

    [Fact]
    public void Sender_OfABroadcast_IsDescribedOnceAndOnlyOnDemand()
    {
        Peer[] receivers = [Connect(receive: MetadataKinds.Timestamp), Connect(receive: All), Connect(receive: All)];
        Ok(receivers[0].AddMatch());
        _sender.Process.ShouldAttest = true;
        Ok(_sender.Send(Broadcast()));
        ulong first = receivers[0].Receive()[ItemType.Timestamp].Words[0];
        Ok(Repeat(3, i => receivers[i].AddMatch()));
        Assert.Equal((EAGAIN, ""), (_sender.Send(Broadcast()), receivers[0].Drain()));

        (_sender.Process.ShouldAttest, int before) = (false, _sender.Process.TimesDescribed);
        Ok(_sender.Send(Broadcast()));
        Assert.Equal(before + 1, _sender.Process.TimesDescribed);
        Assert.True(receivers.Select(peer => peer.Receive()[ItemType.Timestamp].Words[0]).Distinct().Single() > first);
    }

    [Fact]
    public void ConnectionInfo_OfAPeer_DatesFromHelloAndFollowsItsSendMask()
    {
        Peer asker = Connect();
        Assert.Empty(asker.Info(_sender.Id).Types);
        _sender.Process.Identity = _sender.Process.Identity with { User = new(Third) };
        Ok(_sender.Update(Words(SendMetadata, Any)));
        Assert.Equal(Order[..^1], asker.Info(_sender.Id).Types);
        Assert.Equal(Owner, Assert.Single(asker.Info(_sender.Id, wanted: MetadataKinds.Credentials).Items).Words[0]);
        Assert.Equal(Third, Received(view => view)[ItemType.Credentials].Words[0]);
    }

    [Fact]
    public void BusCreatorInfo_OfABus_FollowsItsMask()
    {
        Record bare = _sender.CreatorInfo(All);
        Assert.Equal((2UL, BusName), (bare.Header[2], Assert.Single(bare.Items).Text()));
        Ok(OpenControl(Third).MakeBus("3000-open", items: Words(SendMetadata, Any)));
        Peer asker = Open(bus: "3000-open");
        Ok(asker.Hello());
        Assert.Equal([MakeName, .. Order[..^3]], asker.CreatorInfo(All).Types);
        Assert.Equal([9, 3000], asker.CreatorInfo(MetadataKinds.Audit).Items[1].Ints);
    }

    [Fact]
    [Trait("Promise", "credentials/messages")]
    public void FakedIdentity_OfAConnection_ShowsInInfoAndNeverInMessages()
    {
        const ulong Unset = uint.MaxValue;
        Action<FakeProcess> inNamespace = process => process.View = process.View with { Users = new([new IdRange(0, 5000, 10)]) };
        Assert.Equal(EINVAL, Open(setUp: inNamespace).Hello(items: Words(ItemType.Credentials, Many(8, 10UL))));
        Peer faker = Connect(send: All, setUp: inNamespace, items:
        [
            Words(ItemType.Credentials, 1, 2, 3, Unset, 15, 16, 17, Unset), Words(ItemType.ProcessIds, 700, 0, 0),
            Text(SecurityLabel, "faked"), Text(Description, "proxy"),
        ]);
        Record info = _sender.Info(faker.Id);
        Assert.Equal([ItemType.Credentials, ItemType.ProcessIds, SecurityLabel, Description], info.Types);
        Assert.Equal<ulong>(
            [5001, 5002, 5003, Unset, 15, 16, 17, Unset, 700, 0, 0], [.. info.Items[0].Words, .. info.Items[1].Words]);
        Peer receiver = Connect(receive: All);
        Ok(faker.Send(To(receiver)));
        Assert.Equal([Description, ItemType.Timestamp], receiver.Receive().Types);
        Assert.Equal(EPERM, Connect(5001).Send(To(faker)));
    }

    private Record Received(Func<NamespaceView, NamespaceView> change, MetadataKinds wanted = All)
    {
        Peer receiver = Connect(receive: wanted, setUp: process => process.View = change(process.View));
        receiver.Process.View = _sender.Process.View;
        Ok(_sender.Send(To(receiver)));
        return receiver.Receive();
    }
}
