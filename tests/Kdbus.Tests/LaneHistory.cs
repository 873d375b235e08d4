using Kdbus.Linux;
using Kdbus.TestPeer;

namespace Kdbus.Tests;

/// <summary>All that happened in a run, on the one clock that its processes share, and the rules that it must obey.</summary>
internal sealed class LaneHistory
{
    private const ulong Never = ulong.MaxValue;

    private readonly Dictionary<ConnectionId, Peer> _peers = [];
    private readonly Dictionary<ulong, Send> _sends = [];
    private readonly List<Tenure> _tenures = [];

    public List<Watch> Watches { get; } = [];

    public void Join(ConnectionId id) => _peers.Add(id, new Peer(id, Clock.Monotonic));

    public void Kill(ConnectionId id, Action kill)
    {
        _peers[id].Killed = Clock.Monotonic;
        kill();
    }

    public void HandOver(ConnectionId heir, Action acquire)
    {
        var tenure = new Tenure(_peers[heir], Clock.Monotonic, Never);
        acquire();
        if (_tenures.Count > 0)
            _tenures[^1] = _tenures[^1] with { Until = Clock.Monotonic };
        _tenures.Add(tenure);
    }

    public void Read(ConnectionId id, IEnumerable<LaneEvent> journal)
    {
        foreach (LaneEvent entry in journal)
        {
            if (entry.Kind == LaneEventKind.SendBegan)
                _sends.Add(entry.Message, new Send(_peers[id], entry));
            else if (entry.Kind == LaneEventKind.SendEnded)
                _sends[entry.Message].End = entry;
            else
                _peers[id].Receipts.Add(entry);
        }
    }

    public void AssertDeliveredOnce()
    {
        var receivers = _peers.Values
            .SelectMany(peer => peer.Receipts.Select(receipt => (Peer: peer, Receipt: receipt)))
            .ToLookup(each => each.Receipt.Message);

        // A killed peer must have got whatever was sent before the newest message that it did get.
        var owedUntil = _peers.Values.ToDictionary(peer => peer, peer => peer.Killed == Never
            ? Never
            : peer.Receipts.Select(receipt => _sends[receipt.Message].Began).DefaultIfEmpty().Max());
        foreach (Send send in _sends.Values)
        {
            Peer[] got = [.. receivers[send.Id].Select(each => each.Peer)];
            Peer[] meant = [.. AddresseesOf(send)];
            Check(receivers[send.Id].All(each => each.Receipt.Peer == send.From.Id), send, "names the wrong sender");
            Check(got.All(meant.Contains), send, "reached a peer that it was not for");
            Check(got.Length == (send.IsBroadcast ? got.Distinct().Count() : Math.Min(got.Length, 1)), send, "arrived twice");
            if (send.End is not LaneEvent end)
                Check(send.From.Killed != Never, send, "has no outcome");
            else if (end.Errno != default)
                CheckRefusal(send, end.Errno, meant, got);
            else if (send.IsBroadcast)
                Check(meant.All(peer => got.Contains(peer) || peer.Joined > send.Began || !IsOwed(peer)), send, "was lost");
            else if (send.IsAnsweredCall)
                Check(got is [Peer callee] && callee.Id == end.Peer, send, "was answered by a peer that did not get it");
            else
                Check(got.Length == 1 || !meant.All(IsOwed), send, "was lost");

            bool IsOwed(Peer peer) => send.Ended < owedUntil[peer];
        }
    }

    /// <summary>If a send ended before another began, whoever sent them, a common receiver has them in that order.</summary>
    public void AssertInOrder()
    {
        foreach (Peer peer in _peers.Values)
        {
            Send newest = null;
            foreach (Send send in peer.Receipts.Select(receipt => _sends[receipt.Message]))
            {
                if (newest is not null && send.Ended < newest.Began)
                    Assert.Fail($"{send} was overtaken at {peer.Id} by {newest}");
                newest = newest is null || send.Began > newest.Began ? send : newest;
            }
        }
    }

    public void AssertMonitorsSawAll()
    {
        var watched = Watches
            .SelectMany(watch => _sends.Values.Select(send => (Watch: watch, Send: send)))
            .Where(each => each.Send.Began > each.Watch.From && each.Send.Ended < each.Watch.Until && each.Send.HasSucceeded)
            .ToList();
        Assert.NotEmpty(watched);
        foreach ((Watch watch, Send send) in watched)
        {
            Check(watch.Seen.Contains((send.Id, false)), send, "was hidden from a monitor");
            Check(!send.IsAnsweredCall || watch.Seen.Contains((send.Id, true)), send, "had its reply hidden from a monitor");
        }
    }

    /// <summary>Without this a run through the broker alone would pass. Returns the figures.</summary>
    public string AssertLanesWereExercised()
    {
        List<LaneEvent> all = [.. _peers.Values.SelectMany(peer => peer.Receipts)];
        int byLane = all.Count(receipt => receipt.Lane != 0);
        int byArena = all.Count(receipt => receipt.IsFromArena);
        Peer[] lifelong = [.. _peers.Values.Where(peer => peer.Joined < _tenures[0].From && peer.Killed == Never)];
        int lanes = lifelong.Min(to => lifelong.Where(from => from != to).Min(from => to.CountLanesFrom(from)));
        var tookLane = all.DistinctBy(each => each.Message).ToDictionary(each => each.Message, each => each.Lane != 0);
        var relays = _sends.Values
            .Where(send => tookLane.ContainsKey(send.Start.Cause) && tookLane.ContainsKey(send.Id))
            .CountBy(send => (tookLane[send.Start.Cause], tookLane[send.Id])).ToList();
        string figures = $"{byLane} of {all.Count} messages by lane, {byArena} of them in an arena; "
            + $"at least {lanes} lanes a pair; "
            + $"causal chains by (first by lane, second by lane): {string.Join(' ', relays)}";

        Assert.True(byLane > all.Count / 5 && byArena > 0 && lanes > 1 && relays.Count == 4, figures);
        Assert.Contains(_sends.Values, send => send.IsAnsweredCall && tookLane[send.Id]);
        Assert.Contains(_sends.Values, send => send.Start.Peer == ConnectionId.None && tookLane.GetValueOrDefault(send.Id));
        return figures;
    }

    private static void Check(bool holds, Send send, string fault)
    {
        if (!holds)
            Assert.Fail($"{send} {fault}");
    }

    /// <summary>Only a death excuses one. A call whose callee died may have been received first.</summary>
    private static void CheckRefusal(Send send, Errno errno, Peer[] meant, Peer[] got)
    {
        Check(meant.Any(peer => peer.Killed < send.Ended), send, "failed though its receiver lived");
        Check(errno is Errno.ENXIO or Errno.ESRCH or Errno.EPIPE, send, "failed for the wrong reason");
        Check(got.All(peer => errno == Errno.EPIPE && peer.Killed < send.Ended), send, "failed and yet arrived");
    }

    private IEnumerable<Peer> AddresseesOf(Send send) =>
        send.IsBroadcast ? _peers.Values
        : send.Start.Peer != ConnectionId.None ? [_peers[send.Start.Peer]]
        : _tenures.Where(tenure => tenure.From < send.Ended && send.Began < tenure.Until).Select(tenure => tenure.Owner);

    /// <summary>What a monitor saw: each message, and whether it was the reply.</summary>
    public sealed record Watch(ulong From, ulong Until, HashSet<(ulong Message, bool IsReply)> Seen);

    /// <summary>The longest that a peer can have owned the name.</summary>
    private sealed record Tenure(Peer Owner, ulong From, ulong Until);

    private sealed class Peer(ConnectionId id, ulong joined)
    {
        public ConnectionId Id => id;

        public ulong Joined => joined;

        public ulong Killed { get; set; } = Never;

        public List<LaneEvent> Receipts { get; } = [];

        public int CountLanesFrom(Peer sender) =>
            Receipts.Where(each => each.Peer == sender.Id && each.Lane != 0).DistinctBy(each => each.Lane).Count();
    }

    private sealed class Send(Peer from, LaneEvent start)
    {
        public Peer From => from;

        public LaneEvent Start => start;

        public LaneEvent? End { get; set; }

        public ulong Id => start.Message;

        public ulong Began => start.Time;

        public ulong Ended => End?.Time ?? Never;

        public bool IsBroadcast => start.Peer == ConnectionId.Broadcast;

        public bool HasSucceeded => End?.Errno == default(Errno);

        public bool IsAnsweredCall => HasSucceeded && End.Value.Peer != ConnectionId.None;

        public override string ToString() => $"Message {Id:x} from {from.Id} to {start.Peer} ({Began} to {Ended}, {End?.Errno})";
    }
}
