namespace Kdbus.Core.Tests;

public sealed class NameTests : BusTest
{
    [Fact]
    public void Notifications_OfNamesAndIds_CarryFlagsAndATimestamp()
    {
        Peer watcher = Watcher();
        Activator("a.b");
        NameOwner("a.b", NameFlags.Queue);
        Record added = watcher.Receive();
        Assert.Equal([136, 4, 0, Any, 0, 0, 0, 0], added.Header);
        Assert.Equal([2, 3], added[ItemType.IdAdd].Words);
        Assert.Equal([0, 0, 2, 16], watcher.Receive()[ItemType.NameAdd].Words[..4]);
        watcher.Receive();
        Record changed = watcher.Receive();
        Assert.Equal([ItemType.NameChange, ItemType.Timestamp], changed.Types);
        Assert.Equal([2, 16, 3, 4], changed.Items[0].Words[..4]);
        Assert.True(changed.Items[1].Words[0] > added.Items[1].Words[0]);
    }

    [Fact]
    public void Activator_OnStandby_ComesAndGoesWithoutANameNotification()
    {
        (Peer owner, Peer watcher) = (NameOwner("a.b"), Watcher());
        Activator("a.b").Close();
        Peer activator = Activator("a.b");
        Ok(owner.Release("a.b"));
        activator.Close();
        Assert.Equal("IdAdd 3, IdRemove 3, IdAdd 4, NameChange a.b 1>4, NameRemove a.b 4>0, IdRemove 4", watcher.Drain());
        Assert.Equal(ESRCH, owner.Release("malformed"));
    }

    [Fact]
    public void List_ByFlags_SelectsRecordsWithTheirOwnFlags()
    {
        Peer asker = Connect();
        Assert.Empty(asker.List(ListFlags.Names));
        Assert.Equal(Peer.DefaultPool, (long)asker[3]);
        Activator("a.idle");
        Activator("a.b");
        NameOwner("a.b", NameFlags.AllowReplacement);
        NameOwner("a.b", NameFlags.Queue);
        Holder("a.c");
        Monitor();
        Assert.Equal(["1", "4", "5", "6"], asker.List(ListFlags.Unique));
        Assert.Equal(["1", "4 a.b AllowReplacement", "5", "6"], asker.List(ListFlags.Unique | ListFlags.Names));
        Assert.Equal(["2 a.idle Activator", "3 a.b Activator"], asker.List(ListFlags.Activators));
        Assert.Equal(["5 a.b Queue, InQueue"], asker.List(ListFlags.Queued));
    }

    [Fact]
    public void ConnectionInfo_ByIdOrName_FindsAllButMonitors()
    {
        (Peer asker, Peer activator, Peer holder) = (NameOwner("a.b"), Activator(), Holder("a.c"));
        Assert.Equal([24, activator.Id, 3], asker.Info(0, Service).Header);
        Assert.Equal([24, holder.Id, 4], asker.Info(holder.Id).Header);
        Assert.Equal(asker.Id, holder.Info(asker.Id, "a.b").Header[1]);
        Assert.Equal([ESRCH, ESRCH, ESRCH], [asker.TryInfo(0, "a.c"), asker.TryInfo(0, "bad"), asker.TryInfo(holder.Id, "a.b")]);
        Assert.Equal([EINVAL, ENXIO, ENXIO], [asker.TryInfo(0), asker.TryInfo(99), asker.TryInfo(Monitor().Id)]);
        Assert.Equal(EINVAL, asker.TryInfo(99, wanted: MetadataKinds.All + 1));
        Assert.Equal(EINVAL, asker.TryCreatorInfo(MetadataKinds.All + 1));
    }

    [Fact]
    public void Queries_WithAFullPool_AreRefused()
    {
        Peer asker = Connect(pool: 4096);
        Clog(asker);
        Assert.Equal([EXFULL, EXFULL, EXFULL], [asker.TryList(), asker.TryInfo(asker.Id), asker.TryCreatorInfo()]);
        Ok(asker.TryList(ListFlags.Names));
    }
}
