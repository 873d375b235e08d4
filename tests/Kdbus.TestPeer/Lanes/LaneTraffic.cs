using System.Globalization;
using Kdbus.Protocol.Native;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.TestPeer;

/// <summary>A peer that sends a seeded mix of messages from a thread and a task, and keeps a journal of it.</summary>
public sealed class LaneTraffic : IDisposable
{
    public const string SharedName = "org.example.Shared";

    private const string Topic = "lanes";
    private const int BatchLength = 40;
    private const int EarnsAnArenaSoon = 256 << 10;

    private readonly BusConnection _bus;
    private readonly LaneJournal _journal;
    private readonly Random _random;
    private readonly SafeFileHandle _file = File.OpenHandle("/dev/null");
    private readonly Dictionary<Lanes.Lane, int> _laneNumbers = [];
    private ConnectionId[] _others = [];
    private Task _round = Task.CompletedTask;
    private ulong _lastId;

    public LaneTraffic(string busPath, string journalPath, int seed)
    {
        (_journal, _random) = (new LaneJournal(journalPath), new Random(seed));
        _bus = BusConnection.Connect(busPath, new() { Lanes = true, Spin = seed % 3 != 0, PoolSize = 256 << 20 });
        _bus.Subscribe(Topic);
        _lastId = _bus.Id.Value << 32;
        var random = new Random(_random.Next());
        new Thread(() => ReceiveAsync(random, blocking: seed % 2 == 0).Wait()) { IsBackground = true }.Start();
    }

    public string Play(string[] order)
    {
        switch (order)
        {
            case ["id"]:
                return $"{_bus.Id.Value}";
            case ["start", string steps, .. string[] peers]:
                _others = [.. peers.Select(id => new ConnectionId((ulong)Number(id))).Where(id => id != _bus.Id)];
                _round = Task.WhenAll(Start(Number(steps) / 2, blocking: true), Start(Number(steps) / 2, blocking: false));
                break;
            case ["await", string count]:
                ulong goal = Volatile.Read(ref _lastId) + (ulong)Number(count);
                SpinWait.SpinUntil(() => Volatile.Read(ref _lastId) >= goal || _round.IsCompleted);
                break;
            case ["finish"]:
                _round.Wait();
                break;
            case ["own"]:
                _bus.AcquireName(SharedName, NameFlags.AllowReplacement | NameFlags.ReplaceExisting);
                break;
            case ["call-all"]:
                Array.ForEach(_others, peer => CallAsync(peer, NewNote(_random), blocking: true).Wait());
                break;
            default:
                throw new ArgumentException($"Unknown order: {string.Join(' ', order)}");
        }
        return "ok";
    }

    public void Dispose()
    {
        _bus.Dispose();
        _file.Dispose();
    }

    private static int Number(string text) => int.Parse(text, CultureInfo.InvariantCulture);

    private static int PickSize(Random random) => random.Next(40) switch
    {
        0 => EarnsAnArenaSoon + random.Next(50_000),
        < 5 => LaneLayout.MaxPayloadSize + 1 + random.Next(3000),
        < 9 => LaneLayout.MaxPayloadSize - random.Next(2),
        _ => LaneNote.Length + random.Next(200),
    };

    private LaneNote NewNote(Random random) => new(Interlocked.Increment(ref _lastId), PickSize(random));

    private Task Start(int steps, bool blocking)
    {
        var random = new Random(_random.Next());
        return Task.Factory.StartNew(RunAsync, default, TaskCreationOptions.LongRunning, TaskScheduler.Default).Unwrap();

        async Task RunAsync()
        {
            for (int step = 0; step < steps; step++)
                await StepAsync(random, blocking);
        }
    }

    private async Task StepAsync(Random random, bool blocking)
    {
        ConnectionId[] peers = [.. _others];
        random.Shuffle(peers);
        Destination to = random.Next(5) == 0 ? SharedName : peers[0];
        LaneNote note = NewNote(random);
        switch (random.Next(100))
        {
            case < 1:
                SendBatch(to, [note, .. Enumerable.Range(1, BatchLength).Select(_ => NewNote(random))]);
                break;
            case < 4:
                await SendAsync(Destination.Broadcast, note, blocking);
                break;
            case < 8:
                await SendAsync(to, note with { HasDescriptor = true }, blocking);
                break;
            case < 20:
                await CallAsync(to, note, blocking);
                break;
            case < 24:
                await Task.WhenAll(CallAsync(to, note, blocking: false), CallAsync(to, NewNote(random), blocking));
                break;
            case < 50:
                await SendAsync(peers[0], note, blocking);
                await SendAsync(peers[1], NewNote(random) with { RelayTo = peers[0], Cause = note.Id }, blocking);
                break;
            default:
                await SendAsync(to, note, blocking);
                break;
        }
    }

    private Task SendAsync(Destination to, LaneNote note, bool blocking) => RecordAsync(to, [note], async () =>
    {
        var options = new SendOptions
        {
            Descriptors = note.HasDescriptor ? [_file] : null,
            Signal = to == Destination.Broadcast ? new Signal(Topic) : null,
        };
        _ = blocking ? _bus.Send(to, note.ToPayload(), options) : await _bus.SendAsync(to, note.ToPayload(), options);
        return ConnectionId.None;
    });

    private void SendBatch(Destination to, LaneNote[] notes) => RecordAsync(to, notes, () =>
    {
        _bus.SendBatch(to, [.. notes.Select(note => note.ToPayload())]);
        return Task.FromResult(ConnectionId.None);
    }).Wait();

    private Task CallAsync(Destination to, LaneNote note, bool blocking) => RecordAsync(to, [note], async () =>
    {
        using Message reply = blocking ? _bus.Call(to, note.ToPayload()) : await _bus.CallAsync(to, note.ToPayload());
        return LaneNote.Read(reply.Payload).Id == note.Id
            ? reply.Sender
            : throw new InvalidDataException($"Call {note.Id:x} got the reply to another.");
    });

    private async Task RecordAsync(Destination to, LaneNote[] notes, Func<Task<ConnectionId>> send)
    {
        foreach (LaneNote note in notes)
            _journal.Add(LaneEventKind.SendBegan, new(note.Id, to.Id, note.RelayTo == default ? note.Cause : 0));
        (ConnectionId replier, Errno errno, int sent) = (ConnectionId.None, default, notes.Length);
        try
        {
            replier = await send();
        }
        catch (BusException refusal)
        {
            (errno, sent) = (refusal.Errno, refusal.SentCount);
        }
        for (int i = 0; i < notes.Length; i++)
            _journal.Add(LaneEventKind.SendEnded, new(notes[i].Id, replier, Errno: i < sent ? default : errno));
    }

    private async Task ReceiveAsync(Random random, bool blocking)
    {
        while (true)
        {
            using Message message = blocking ? _bus.Receive() : await _bus.ReceiveAsync();
            var note = LaneNote.Read(message.Payload);
            if (message.ReplyCookie != 0 || message.Descriptors.Count != (note.HasDescriptor ? 1 : 0))
                throw new InvalidDataException($"Message {note.Id:x} is a stray reply, or has the wrong descriptors.");
            int lane = NumberOf((Lanes.Lane)message.Lease.Lane);
            bool isFromArena = lane != 0 && note.Size > LaneLayout.MaxPayloadSize;
            _journal.Add(LaneEventKind.Received, new(note.Id, message.Sender, Lane: lane, IsFromArena: isFromArena));
            if (message.IsCall)
                message.Reply((note with { Size = PickSize(random) }).ToPayload());
            if (note.RelayTo != default)
                await SendAsync(note.RelayTo, NewNote(random) with { Cause = note.Cause }, blocking);

            // Messages can only overtake one another while several are waiting.
            if (random.Next(200) == 0)
                Thread.Sleep(1);
        }
    }

    private int NumberOf(Lanes.Lane lane) =>
        lane is null ? 0 : _laneNumbers.TryAdd(lane, _laneNumbers.Count + 1) ? _laneNumbers.Count : _laneNumbers[lane];
}
