using static Kdbus.Protocol.ItemType;

namespace Kdbus.Core.Tests;

public sealed class MatchTests : BusTest
{
    [Theory]
    [InlineData(new ulong[] { 0 }, 0, 0, true)]
    [InlineData(new ulong[] { 0b0110 }, 0b1110, 0, true)]
    [InlineData(new ulong[] { 0b0110 }, 0b0100, 0, false)]
    [InlineData(new ulong[] { 1, 2 }, 2, 0, false)]
    [InlineData(new ulong[] { 1, 2 }, 2, 1, true)]
    [InlineData(new ulong[] { 1, 2 }, 2, Any, true)]
    [InlineData(new ulong[] { 1, 2 }, 1, 1UL << 32, false)]
    public void BloomMask_OfTheFiltersGeneration_MustBeCovered(ulong[] masks, ulong filter, ulong generation, bool passes)
    {
        Peer peer = Connect();
        Ok(peer.AddMatch(Words(BloomMask, masks)));
        Ok(peer.Send(To(Any).AsSignal(filter, generation)));
        Ok(peer.Send(To(peer).AsSignal(filter, generation)));
        Assert.Equal(passes ? "#1, #1" : "", peer.Drain());
    }

    [Fact]
    public void Rules_ForSignals_MustAllHold()
    {
        NameOwner("a.awaited");
        Peer sender = NameOwner("a.owned");
        Ok(sender.Acquire("a.awaited", NameFlags.Queue));
        Assert.Equal("#1, #2", Heard());
        Assert.Equal("#1, #2", Heard(Words(Id, sender.Id), Named("a.owned"), Words(Negotiate, 1)));
        Assert.Equal("#1, #2", Heard(Words(Id, Any), Words(DestinationId, Any)));
        Assert.Equal("#2", Heard(Words(DestinationId, sender.Id + 4)));
        Assert.Equal("", Heard(Words(Id, sender.Id), Words(Id, 1)));
        Assert.Equal("", Heard(Named("a.awaited")));
        Assert.Equal("", Heard(Words(IdAdd, Any, 0)));

        string Heard(params RawItem[] rules)
        {
            Peer receiver = Connect();
            Ok(receiver.AddMatch(rules));
            Ok(sender.Send(Broadcast()));
            Ok(sender.Send(To(receiver).AsSignal() with { Cookie = 2 }));
            return receiver.Drain();
        }
    }

    [Fact]
    public void Rules_ForNotifications_MustAllHold()
    {
        Assert.Equal("IdAdd 2", Heard(Words(IdAdd, 2, 99)));
        Assert.Equal("IdRemove 4", Heard(Words(IdRemove, Any, 0)));
        Assert.Equal("NameAdd a.b 0>6", Heard(Words(NameAdd, 0, 99, Any, 99)));
        Assert.Equal("NameRemove a.b 8>0", Heard(Text(NameRemove, "a.b", 8, 0, Any, 0), Words(Negotiate)));
        Assert.Equal("", Heard(Words(IdAdd, 1, 0)));
        Assert.Equal("", Heard(Words(NameAdd, Any, 0, 0, 0)));
        Assert.Equal("", Heard(Text(NameAdd, "a.c", Any, 0, Any, 0)));
        Assert.Equal("", Heard(Text(NameAdd, "", Any, 0, Any, 0)));
        Assert.Equal("", Heard(Words(ItemType.NameChange, Any, 0, Any, 0)));
        Assert.Equal("", Heard(Words(IdAdd, Any, 0), Words(IdRemove, Any, 0)));
        Assert.Equal("", Heard(Words(IdAdd, Any, 0), Words(BloomMask, 0)));
        Assert.Equal("", Heard(Words(Id, Any)));

        string Heard(params RawItem[] rules)
        {
            Peer receiver = Connect();
            Ok(receiver.AddMatch(rules));
            NameOwner("a.b").Close();
            return receiver.Drain();
        }
    }

    [Fact]
    public void Matches_WithOneCookie_DeliverOnceAndGoTogether()
    {
        Peer peer = Connect();
        Assert.Equal(EDOM, peer.AddMatch(Zeroes(BloomMask, 0)));
        Assert.Equal(EDOM, peer.AddMatch(Zeroes(BloomMask, 12), Named("bad")));
        Ok(Repeat(256, _ => peer.AddMatch()));
        Assert.Equal(EMFILE, peer.Run(Command.MatchAdd, (ulong)MatchFlags.Replace, [2]));
        Assert.Equal(EINVAL, peer.Run(Command.MatchAdd, (ulong)MatchFlags.Replace, [1], Named("bad")));
        Ok(peer.Send(Broadcast()));
        Ok(peer.Run(Command.MatchAdd, (ulong)MatchFlags.Replace, [1], Words(BloomMask, 1)));
        Ok(peer.Send(Broadcast() with { Cookie = 2 }));
        Ok(peer.AddMatch());
        Ok(peer.Run(Command.MatchRemove, 0, [1]));
        Assert.Equal(EBADSLT, peer.Run(Command.MatchRemove, 0, [1]));
        Ok(peer.Send(To(Any).AsSignal(1)));
        Assert.Equal("#1", peer.Drain());
    }
}
