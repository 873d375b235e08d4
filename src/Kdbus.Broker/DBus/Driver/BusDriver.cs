using Kdbus.Core.Identities;
using Kdbus.Core.Routing;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.DBus;

/// <summary>
/// The bus as the D-Bus peer <c>org.freedesktop.DBus</c>. It is a connection, so what is sent to it and by it is routed and
/// monitored as anything else is. A call reaches it in the middle of a send, when it cannot act yet; so it keeps a list of
/// what is pending, and works that off before its caller's next message.
/// </summary>
internal sealed class BusDriver : IBusObserver, IFlushable
{
    private readonly Queue<Action> _pending = new();
    private bool _isRunning;
    private bool _isFlushPending;

    public BusDriver(BrokerRuntime runtime, Bus bus)
    {
        (Runtime, Bus) = (runtime, bus);
        bus.Driver = new Connection(bus.DefaultEndpoint, bus.Settings.Creator, HelloFlags.AcceptDescriptors)
        {
            IsConnected = true,
            IsPrivileged = true,
            Semantics = ConnectionSemantics.Driver,
            Metadata = new PeerMetadata { View = NamespaceInspector.BlindView },
        };
        bus.Driver.Inbox = new DriverInbox(this);
        bus.Observer = this;
        (Voice, Activations) = (new DriverMessageSender(bus), new Activations(this));
    }

    public BrokerRuntime Runtime { get; }

    public Bus Bus { get; }

    public DriverMessageSender Voice { get; }

    public Activations Activations { get; }

    /// <summary>Null on a bus that has no configuration.</summary>
    public DBusSettings? Settings { get; private set; }

    /// <summary>
    /// Reads the configuration again, and then says, on the loop's thread, why that failed or with null that it did not.
    /// </summary>
    public Action<Action<string?>>? Reload { get; set; }

    public int WaitingReloads { get; set; }

    /// <summary>Counts the answers with statistics.</summary>
    public long StatsSerial { get; set; }

    /// <summary>The deadline of a call that is sent now.</summary>
    public ulong ReplyDeadline => Bus.DBusLimits.ReplyTimeout is long timeout
        ? Runtime.Loop.Now + (ulong)TimeSpan.FromMilliseconds(timeout).TotalNanoseconds
        : Clock.Never;

    public static string Introspect() => DriverInterfaces.Introspect(DBusNames.BusPath);

    public void Apply(DBusSettings settings)
    {
        bool isReload = Settings is not null;
        Bus.Domain.Limits = ConfiguredLimits.Apply(settings.Limits, Bus.Domain.Limits);
        Bus.SetDBusLimits(settings.Limits);
        (Settings, Bus.Access.Rules) = (settings, settings.Rules);
        Activations.Apply(settings);
        if (isReload)
            Voice.Broadcast("ActivatableServicesChanged"u8, default);
    }

    public void Later(Action work)
    {
        _pending.Enqueue(work);
        if (!_isFlushPending)
            Runtime.Loop.FlushLater(this);
        _isFlushPending = true;
    }

    public void SendErrorLater(Connection receiver, uint serial, DBusError error) =>
        Later(() => Voice.SendError(receiver, serial, error));

    public void RunPending()
    {
        if (_isRunning)
            return;
        _isRunning = true;
        Voice.ShowUnsentErrors();
        while (_pending.TryDequeue(out Action? work))
            work();
        _isRunning = false;
    }

    public void Flush()
    {
        _isFlushPending = false;
        RunPending();
    }

    public void OnPeerChanged(Connection peer)
    {
        // A socket peer is announced after the reply to its Hello.
        if (!peer.IsConnected)
            Announce(peer.UniqueName, new SignalSubject(Peer: peer), peer, null);
        else if (peer.Semantics.Transport != PeerTransport.DBus)
            AnnounceArrival(peer);
    }

    public void AnnounceArrival(Connection peer) => Announce(peer.UniqueName, new SignalSubject(Peer: peer), null, peer);

    public void OnOwnerChanged(Name name, Connection? old, Connection? @new)
    {
        if (old is not null || @new is not null)
            Announce(name.Text, new SignalSubject(name.Text), old, @new);
    }

    public void OnActivationRequested(Name name) => Activations.OnActivationRequested(name.Text);

    public void OnDenied(in Delivery delivery, Denial denial)
    {
        if (Runtime.MayLogAbout(delivery.Message.Sender!.Identity))
            DenialLog.Write(Runtime.Log, delivery, denial);

        // The sender of a broadcast is not told, and the driver need not be. Monitors are shown the error all the same.
        Envelope message = delivery.Message;
        if (Bus.DBusMatches.OfMonitors.Count > 0 && message.DBus is not null
            && (message.Header.IsBroadcast || message.Sender == Bus.Driver))
        {
            Voice.AddUnsentError(message.Sender!, message.DBus.Serial, DBusErrors.Of(Refusal.TalkDenied));
            Later(Voice.ShowUnsentErrors);
        }
    }

    public void OnDenied(Identity who, ReadOnlySpan<byte> name, Denial denial)
    {
        if (Runtime.MayLogAbout(who))
            DenialLog.Write(Runtime.Log, who, name, denial);
    }

    /// <summary>In dbus-daemon's order.</summary>
    private void Announce(byte[] name, SignalSubject subject, Connection? old, Connection? @new)
    {
        if (old is { Semantics.HasSaidHello: true })
            Voice.Signal(old, "NameLost"u8, name);
        Voice.Broadcast("NameOwnerChanged"u8, subject, name, old?.UniqueName ?? [], @new?.UniqueName ?? []);
        if (@new is not null && subject.Name is not null)
            Activations.OnStarted(name);
        if (@new is { Semantics.HasSaidHello: true })
            Voice.Signal(@new, "NameAcquired"u8, name);
    }
}
