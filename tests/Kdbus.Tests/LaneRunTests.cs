using Kdbus.Broker;
using Kdbus.Linux;
using Kdbus.TestPeer;
using Xunit.Abstractions;

namespace Kdbus.Tests;

/// <summary>
/// Four processes talk by lane and by broker, and in each round something happens that ends lanes. One of them is killed and
/// replaced now and then. The seed fixes what each does, but not how they interleave. KDBUS_LANE_SEEDS asks for more seeds.
/// </summary>
public sealed class LaneRunTests(ITestOutputHelper output) : IDisposable
{
    private const string RuledName = "org.example.Ruled";
    private const int StepsPerRound = 600;
    private const int RoundsPerUpset = 3;

    // Room for all that a round can send, so that a full queue is no excuse for a missing message.
    private readonly BusBroker _broker = BusBroker.Start(
        new() { Limits = new() { QueuedMessages = 50_000, QueuedDescriptors = 1000, HeldDescriptorsPerUser = 4000 } });

    private readonly DirectoryInfo _journals = Directory.CreateTempSubdirectory("kdbus-lanes-");
    private readonly List<LanePeer> _started = [];
    private readonly LaneHistory _history = new();
    private LanePeer[] _peers;
    private LanePeer _owner;
    private Random _random;

    public static TheoryData<int> Seeds =>
        [.. Enumerable.Range(1, int.TryParse(Environment.GetEnvironmentVariable("KDBUS_LANE_SEEDS"), out int count) ? count : 3)];

    public void Dispose()
    {
        _started.ForEach(peer => peer.Dispose());
        _broker.Dispose();
        _journals.Delete(recursive: true);
    }

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Traffic_WhileLanesAreEndedInEveryWay_ArrivesOnceAndInOrder(int seed)
    {
        _random = new Random(seed);
        _peers = [StartPeer(), StartPeer(), StartPeer(), StartPeer()];
        Array.ForEach(_peers, peer => _history.Join(peer.Id));
        HandOverName();
        using var holder = Connect(new() { Kind = ConnectionKind.PolicyHolder, Name = RuledName, Grants = [AnyGrant()] });

        Action[] upsets = [HandOverName, HandOverName, Monitor, KillLastPeer, ChangePolicy];
        Action[] rounds = [.. Enumerable.Repeat(upsets, RoundsPerUpset).SelectMany(each => each)];
        _random.Shuffle(rounds);
        foreach (Action upset in rounds)
        {
            string start = $"start {StepsPerRound} {string.Join(' ', _peers.Select(peer => peer.Id.Value))}";
            Array.ForEach(_peers, peer => peer.Do(start));
            _peers[_random.Next(_peers.Length)].Do($"await {_random.Next(StepsPerRound)}");
            upset();
            Array.ForEach(_peers, peer => peer.Do("finish"));
        }
        Settle();

        _history.AssertInOrder();
        _history.AssertDeliveredOnce();
        _history.AssertMonitorsSawAll();
        output.WriteLine(_history.AssertLanesWereExercised());

        void ChangePolicy() => holder.Update(policy: new NamePolicy(RuledName, AnyGrant()));
    }

    private PolicyGrant AnyGrant() => PolicyGrant.User((uint)_random.Next(1, 1000), AccessLevel.Talk);

    private BusConnection Connect(ConnectOptions options) => BusConnection.Connect(_broker.BusPath, options);

    private string JournalPath(int number) => Path.Combine(_journals.FullName, $"{number}");

    private LanePeer StartPeer()
    {
        // Neighbours get odd and even seeds, and so receive by task and by thread.
        int seed = (2 * _random.Next(1 << 20)) + _started.Count;
        _started.Add(new([], AppContext.BaseDirectory, "lane-traffic", _broker.BusPath, JournalPath(_started.Count), $"{seed}"));
        return _started[^1];
    }

    private void HandOverName()
    {
        LanePeer[] heirs = Array.FindAll(_peers, peer => peer != _owner);
        _owner = heirs[_random.Next(heirs.Length)];
        _history.HandOver(_owner.Id, () => _owner.Do("own"));
    }

    private void KillLastPeer()
    {
        _history.Kill(_peers[^1].Id, _peers[^1].Kill);
        _peers[^1] = StartPeer();
        _history.Join(_peers[^1].Id);
    }

    private void Monitor()
    {
        using var marker = Connect(new());
        using var monitor = Connect(new() { Kind = ConnectionKind.Monitor, PoolSize = 512 << 20 });
        ulong from = Clock.Monotonic;
        _peers[_random.Next(_peers.Length)].Do($"await {_random.Next(StepsPerRound / 2)}");
        ulong until = Clock.Monotonic;
        marker.Send(marker.Id, "the end");

        HashSet<(ulong, bool)> seen = [];
        using var patience = new CancellationTokenSource(TimeSpan.FromSeconds(60));
        foreach (var message in monitor.ReceiveAll(patience.Token))
        {
            if (message.Sender == marker.Id)
                break;
            if (message.Notification is null)
                seen.Add((LaneNote.Read(message.Payload).Id, message.ReplyCookie != 0));
        }
        Assert.Equal(0UL, monitor.DroppedMessages);
        _history.Watches.Add(new(from, until, seen));
    }

    /// <summary>A reply shows that all before the call was received. The second pass is for what that made peers relay.</summary>
    private void Settle()
    {
        string roster = $"start 0 {string.Join(' ', _peers.Select(peer => peer.Id.Value))}";
        foreach (string order in new[] { roster, "call-all", "call-all" })
            Array.ForEach(_peers, peer => peer.Do(order));
        for (int number = 0; number < _started.Count; number++)
        {
            using var journal = new LaneJournal(JournalPath(number));
            _history.Read(_started[number].Id, journal.ReadAll());
        }
    }
}
