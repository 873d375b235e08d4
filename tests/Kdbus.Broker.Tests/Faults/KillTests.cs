using System.Collections.Concurrent;
using Kdbus.TestPeer;
using Xunit.Abstractions;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>
/// Clients of all four transports, and publishers and subscribers of data streams, die side by side on one broker. They are
/// forks, which lack the threads to take up a lane; LaneRunTests kills peers that have one.
/// </summary>
public sealed class KillTests : IDisposable
{
    // The collector's young generation, and the buffers that the broker keeps for reuse.
    private const int SlackKilobytes = 8 << 10;

    private readonly Scratch _scratch = new();
    private readonly Dictionary<VictimKind, TestProcess> _nurseries = [];
    private readonly ConcurrentDictionary<int, int> _sent = [];
    private readonly ITestOutputHelper _output;
    private readonly string _bus;
    private readonly Survivors _survivors;
    private int _lastWitness;

    public KillTests(ITestOutputHelper output)
    {
        _output = output;
        string[] peer = [PeerProcess.Host, PeerProcess.Install(_scratch), "nursery"];
        _nurseries[VictimKind.Ioctl] = new TestProcess([
            $"TMPDIR={_scratch.Root}", BrokerProcess.Executable, "run", "--ioctl", "--",
            "sh", "-c", "echo $KDBUS_DOMAIN; exec env \"$@\"", "-", .. Nursery.Variables,
            .. peer, $"{VictimKind.Ioctl}", DomainLocation.UserBusIn("/sys/fs/kdbus")]);
        string domain = Broker.ReadLine();
        _bus = DomainLocation.UserBusIn(domain);
        _survivors = new Survivors(domain, _scratch["afbus"]);
        foreach (VictimKind kind in Enum.GetValues<VictimKind>().Except([VictimKind.Ioctl]))
        {
            string path = kind == VictimKind.AfBus ? _scratch["afbus"] : _bus;
            _nurseries[kind] = new TestProcess([.. Nursery.Variables, .. peer, $"{kind}", path]);
        }
    }

    private TestProcess Broker => _nurseries[VictimKind.Ioctl];

    private Ledger Ledger => _survivors.Ledger;

    private SurvivingStreams Streams => _survivors.Streams;

    public void Dispose()
    {
        _survivors.Dispose();
        foreach (TestProcess nursery in _nurseries.Values)
            nursery.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    public async Task Clients_KilledAndStoppedAtRandom_LoseNothingAndLeaveNothing()
    {
        int each = Soak.IsOn ? 2500 : 40;
        await OnEachTransport(kind => _sent[(int)kind] = Count(kind, $"rehearse {(int)kind}"));
        Settle();
        (int, int) holdings = Holdings();
        long atFirst = Broker.Kilobytes();

        await OnEachTransport(kind => Kill(kind, 1, each / 5));
        long whenWarm = Broker.Kilobytes();
        await OnEachTransport(kind => Kill(kind, 1 + (each / 5), each - (each / 5)));
        Settle();

        _output.WriteLine($"Seed {Soak.Seed}: {_sent.Count - _nurseries.Count} kills, {Ledger}");
        _output.WriteLine($"Samples from survivor to survivor: {Streams.Received}");
        _output.WriteLine($"Broker: {atFirst} KiB at first, {whenWarm} after a fifth, {Broker.Kilobytes()} at the end");
        SpinWait.SpinUntil(() => Holdings() == holdings, Patience.Limit);
        Assert.Equal(holdings, Holdings());
        Assert.InRange(Broker.Kilobytes(), 0, whenWarm + SlackKilobytes);

        // One send may have been under way.
        Assert.All(_sent, victim => Assert.InRange(Ledger.ReceivedFrom(victim.Key), victim.Value, victim.Value + 1));
        Assert.Equal(["native answered", "native dead", "socket answered", "socket dead"], Ledger.Outcomes);
        AwaitSamples();
        Streams.AssertOnlySurvivorsAreCharged();
        _survivors.Check();
    }

    private Task OnEachTransport(Action<VictimKind> work) =>
        Task.WhenAll(_nurseries.Keys.Select(kind => Survivors.OnThread(() =>
        {
            try
            {
                work(kind);
            }
            finally
            {
                // A survivor that has given up is the cause of whatever else went wrong.
                _survivors.Check();
            }
        })));

    private void Kill(VictimKind kind, int first, int count)
    {
        TestProcess nursery = _nurseries[kind];
        using var witness = BusConnection.Connect(_bus, new() { Lanes = false });
        using var socketWitness = new DBusPeer(_bus);
        (int name, int sequence) = (Interlocked.Decrement(ref _lastWitness), 0);
        foreach (int victim in Enumerable.Range(first, count).Select(round => (round * _nurseries.Count) + (int)kind))
        {
            var random = new Random((Soak.Seed * 1_000_003) + victim);
            int step = random.Next(random.Next(3) == 0 ? 6 : 120);
            int microseconds = random.Next(3) == 0 ? 0 : random.Next(1 << random.Next(12));
            UnixSignal signal = random.Next(3) == 0 ? UnixSignal.Stop : UnixSignal.Kill;
            string answer = nursery.Ask($"start {victim} {step} {microseconds} {signal}");
            Assert.True(answer == "ok", $"{kind}: {answer}\n{nursery.Log}");

            // A stopped victim holds up nobody.
            witness.Call(Victim.NativeKeeper, $"{name} {sequence++} x").Dispose();
            Assert.Equal("", socketWitness.Call(DBusBytes.Call(Victim.SocketKeeper, "Note", $"{name} {sequence++} x")).Error);
            if (kind == VictimKind.Subscriber && Victim.OverflowOf(victim) != StreamOverflow.HoldBackPublisher)
                AwaitSamples();
            _sent[victim] = Count(kind, "finish");
            AwaitPlaceOf(kind, victim);
        }
    }

    /// <summary>Waits for more samples between the survivors than a victim's queue can take.</summary>
    private void AwaitSamples()
    {
        ulong goal = Streams.Received + 32;
        Await(() => Streams.Received >= goal, () => "The surviving publisher is held up");
    }

    /// <summary>Waits until the next victim can take the name or the seat that this one had in a stream.</summary>
    private void AwaitPlaceOf(VictimKind kind, int victim)
    {
        if (kind == VictimKind.Subscriber)
            Await(() => !Streams.HasDyingSubscriber, () => $"Victim {victim} keeps its seat");
        if (kind != VictimKind.Publisher)
            return;
        Await(() => !Streams.HasDyingPublisher, () => $"Victim {victim} keeps its stream");
        Await(() => Ledger.ReceivedFrom(victim) >= _sent[victim], () => $"Samples of victim {victim} are missing");
    }

    private int Count(VictimKind kind, string order)
    {
        string answer = _nurseries[kind].Ask(order);
        Assert.True(int.TryParse(answer, out int count), $"{kind}: {answer}\n{_nurseries[kind].Log}");
        return count;
    }

    /// <summary>Waits until all that was sent has come, every call has ended, and only the survivors are on the bus.</summary>
    private void Settle()
    {
        using (var observer = new DBusPeer(_bus))
        {
            // The bus, the observer, and two keepers with a name each.
            Await(() => observer.Ask("ListNames").Arguments.Length == 6, () => $"{observer.Ask("ListNames")} are left");
        }
        Await(() => !Missing().Any(), () => $"Messages are missing, by victim and number sent: {string.Join(' ', Missing())}");
        Await(() => Ledger.OpenCalls == 0, () => $"{Ledger.OpenCalls} calls had no outcome");
        Broker.AssertRests();

        IEnumerable<KeyValuePair<int, int>> Missing() => _sent.Where(victim => Ledger.ReceivedFrom(victim.Key) < victim.Value);
    }

    private void Await(Func<bool> condition, Func<string> complaint)
    {
        bool isMet = SpinWait.SpinUntil(condition, Patience.Limit);
        _survivors.Check();
        Assert.True(isMet, isMet ? null : complaint());
    }

    private (int Descriptors, int Mappings) Holdings() => (Broker.Descriptors(), Broker.SharedMappings());
}
