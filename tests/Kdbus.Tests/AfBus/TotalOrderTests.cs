namespace Kdbus.Tests.AfBus;

public class TotalOrderTests : AfBusTest
{
    private const int Senders = 4;
    private const int EachSends = 25_000;
    private const int Total = Senders * EachSends;

    private readonly List<LanePeer> _peers = [];

    [Fact]
    public void Multicasts_FromFourProcessesToEight_ArriveInOneOrderThoughOneStallsAndOneIsKilled()
    {
        try
        {
            var listener = Listen(backlog: 512);
            var senders = Enumerable.Range(0, Senders).Select(_ => Start(listener).Peer).ToList();
            var receivers = Enumerable.Range(0, 8).Select(_ => Start(listener)).ToList();
            receivers.ForEach(receiver => receiver.Accepted.AddAddress(new(1, receiver.Accepted.RemoteAddress.Client)));
            var (staller, victim) = (receivers[0], receivers[1]);

            // The first two stop reading part of the way.
            for (int i = 0; i < receivers.Count; i++)
                receivers[i].Peer.Do($"receive {i switch { 0 => 30_000, 1 => 60_000, _ => Total }} {JournalOf(i)}");
            senders.ForEach(sender => sender.Do($"send {EachSends}"));
            AwaitStall(staller);
            staller.Peer.Do($"receive {Total - 30_000} {JournalOf(0)}");
            AwaitStall(victim);
            victim.Peer.Kill();
            foreach (var survivor in _peers.Where(peer => peer != victim.Peer))
                survivor.Do("finish");

            byte[] agreed = File.ReadAllBytes(JournalOf(0));
            Assert.All(Enumerable.Range(2, 6), i => Assert.Equal(agreed, File.ReadAllBytes(JournalOf(i))));
            Assert.Equal(agreed[..(60_000 * 8)], File.ReadAllBytes(JournalOf(1)));
            var entries =
                agreed.Chunk(8).Select(entry => (Sender: BitConverter.ToInt32(entry), N: BitConverter.ToInt32(entry, 4)));
            Assert.Equal([1, 2, 3, 4], entries.Select(entry => entry.Sender).Distinct().Order());
            Assert.All(
                entries.GroupBy(entry => entry.Sender, entry => entry.N),
                own => Assert.Equal(Enumerable.Range(0, EachSends), own));
            Assert.True(entries.Zip(entries.Skip(1)).Count(pair => pair.First.Sender != pair.Second.Sender) > 100);
        }
        finally
        {
            _peers.ForEach(peer => peer.Dispose());
        }
    }

    private static void AwaitStall((LanePeer Peer, AfBusSocket Accepted) reader)
    {
        reader.Peer.Do("finish");
        SpinWait.SpinUntil(() => reader.Accepted.GetStatus() is { IsPeerHoldingUpSenders: true, PeerQueueLength: 513 });
    }

    private string JournalOf(int receiver) => $"{BusPath}.{receiver}";

    private (LanePeer Peer, AfBusSocket Accepted) Start(AfBusSocket listener)
    {
        _peers.Add(new LanePeer([], AppContext.BaseDirectory, "multicast", BusPath));
        var accepted = Keep(listener.Accept());
        accepted.Join();
        return (_peers[^1], accepted);
    }
}
