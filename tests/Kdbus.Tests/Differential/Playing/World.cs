using System.Collections.Concurrent;
using Kdbus.Broker;

namespace Kdbus.Tests.Differential;

/// <summary>A private bus with a connection in each seat, on which one program is played once.</summary>
internal sealed class World : IDisposable
{
    /// <summary>A step that takes this long has its connections disposed, and is noted as hung.</summary>
    public static readonly TimeSpan HangLimit = TimeSpan.FromSeconds(30);

    private const int MaxUnread = 240;

    private readonly BusBroker _broker = BusBroker.Start();
    private readonly ConcurrentStack<IDisposable> _owned = [];
    private readonly ConcurrentBag<Peer> _everyPeer = [];
    private readonly Peer[] _seats = new Peer[Enum.GetValues<Who>().Length];
    private List<string> _notes = [];
    private int _unreadAtMost;

    public World(Settings settings)
    {
        Settings = settings;
        foreach (Who seat in Enum.GetValues<Who>())
        {
            Connect(seat, seat == Who.C ? Role.WithoutSpinning : Role.Ordinary, seat, Form.Blocking);
            if (seat != Who.X)
                this[seat].Bus.AcquireName(Address.NameOf(seat), NameFlags.AllowReplacement);
        }
        Traffic = Own(new TrafficMeter(_broker.BusPath));
    }

    public Settings Settings { get; }

    public TrafficMeter Traffic { get; }

    public CallBook Calls { get; } = new();

    public IEnumerable<Peer> Peers => _seats;

    public bool IsMonitored => Peers.Any(peer => peer is { Role: Role.Monitor, HasLeft: false });

    /// <summary>A call timed out before it was sent, so this play says nothing.</summary>
    public bool TimeoutWasTooShort { get; set; }

    /// <summary>How often a step has parked a lane. This is not noted, since it differs between plays.</summary>
    public int LanesParked { get; set; }

    /// <summary>What the current step noted in the play that this one is compared with. Null in a first play.</summary>
    public IReadOnlyList<string> Expected { get; private set; }

    public Peer this[Who seat] => _seats[(int)seat];

    /// <summary>Plays a step and returns what it noted.</summary>
    public List<string> Play(Step step, IReadOnlyList<string> expected)
    {
        (_notes, Expected) = ([], expected);
        if (_unreadAtMost + step.MaxMessages > MaxUnread)
            DrainAll();
        _unreadAtMost += step.MaxMessages;
        NoteFailureOf(() => step.Play(this));
        return _notes;
    }

    public void Note(string outcome) => _notes.Add(outcome);

    public T Own<T>(T resource) where T : IDisposable
    {
        _owned.Push(resource);
        return resource;
    }

    public Who SeatOf(ConnectionId id) => _everyPeer.First(peer => peer.Id == id).Seat;

    public void Connect(Who seat, Role role, Who name, Form form)
    {
        ConnectOptions ordinary = Settings.Options with { Description = seat.ToString(), PoolSize = 256 << 20 };
        ConnectOptions options = role switch
        {
            Role.WithoutLanes => ordinary with { Lanes = false },
            Role.WithoutDescriptors => ordinary with { AcceptDescriptors = false },
            Role.WithoutSpinning => ordinary with { Spin = false },
            Role.WithMetadata => ordinary with { ReceiveMetadata = MetadataKinds.Names | MetadataKinds.Credentials },
            Role.WithFakedIdentity => ordinary with { FakeSecurityLabel = "faked" },
            Role.Monitor => ordinary with { Kind = ConnectionKind.Monitor },
            Role.Activator => ordinary with { Kind = ConnectionKind.Activator, Name = Address.NameOf(name) },
            Role.PolicyHolder => ordinary with { Kind = ConnectionKind.PolicyHolder, Name = Address.NameOf(name) },
            _ => ordinary,
        };
        CustomEndpoint endpoint = role is Role.OnOpenEndpoint or Role.OnClosedEndpoint ? MakeEndpoint(role) : null;
        string path = endpoint?.EndpointPath ?? _broker.BusPath;
        BusConnection bus =
            form == Form.Blocking ? BusConnection.Connect(path, options) : BusConnection.ConnectAsync(path, options).Wait();
        _everyPeer.Add(_seats[(int)seat] = new Peer(seat, role, bus) { Endpoint = endpoint });
    }

    public void NoteDeparture(Peer peer)
    {
        peer.HasLeft = true;

        // A call that has its reply races the end of its connection, so all that counts is that each ends.
        foreach (OpenCall call in Calls.TakeAllOpenOf(peer))
            Note(call.EndsWithin(Settings.Patience) ? "a call ended" : "a call goes on");
    }

    /// <summary>Notes a received message. A call is kept, to be answered later; anything else is disposed.</summary>
    public void Accept(Peer receiver, Message message)
    {
        Note($"{receiver.Seat} got {Outcome.Describe(message)}");
        if (message.IsCall && receiver.Role != Role.Monitor)
            Calls.AddReceived(receiver, Own(message));
        else
            message.Dispose();
    }

    public void Drain(Peer peer) => NoteFailureOf(() =>
    {
        while (peer.Bus.TryReceive(out Message message))
            Accept(peer, message);
    });

    public void DrainAll()
    {
        foreach (Peer peer in Peers.Where(peer => !peer.HasLeft))
            Drain(peer);
        _unreadAtMost = 0;
    }

    /// <summary>Empties the queue of a peer that is about to wait. False if what is sent there would not reach it.</summary>
    public bool PrepareToListen(Address to, bool drainsAll = true)
    {
        Peer peer = this[to.Peer];
        if (peer.HasLeft || peer.Role is Role.Monitor or Role.Activator or Role.PolicyHolder)
            return false;
        if (drainsAll)
            DrainAll();
        else
            Drain(peer);
        return to.By != By.Name || peer.Bus.List(ListScope.Names).Any(entry => Owns(entry, peer));

        static bool Owns(ListEntry entry, Peer peer) => entry.Id == peer.Id && entry.Name == Address.NameOf(peer.Seat);
    }

    /// <summary>Ends whatever waits on a connection. Any thread may call this.</summary>
    public void DisconnectAll()
    {
        foreach (Peer peer in _everyPeer)
            peer.Bus.Dispose();
    }

    public void Dispose()
    {
        DisconnectAll();
        while (_owned.TryPop(out IDisposable resource))
            resource.Dispose();
        _broker.Dispose();
    }

    private void NoteFailureOf(Action action)
    {
        string failure = Outcome.Of(() =>
        {
            action();
            return null;
        });
        if (failure is not null)
            Note(failure);
    }

    private CustomEndpoint MakeEndpoint(Role role)
    {
        CustomEndpoint endpoint = Own(CustomEndpoint.Create($"endpoint{_owned.Count}", _broker.BusPath));
        if (role == Role.OnOpenEndpoint)
            endpoint.SetPolicy(new NamePolicy("com.example.*", PolicyGrant.World(AccessLevel.Own)));
        return endpoint;
    }
}
