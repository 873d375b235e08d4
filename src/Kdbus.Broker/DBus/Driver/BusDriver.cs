using Kdbus.Broker.DBus.Activation;
using Kdbus.Broker.DBus.Methods;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.DBus.Driver;

/// <summary>
/// The bus as the D-Bus peer <c>org.freedesktop.DBus</c>. It is a connection, so what is sent to it and by it is routed and
/// monitored as anything else is. A call reaches it in the middle of a send, when it cannot act yet. So it puts the call in
/// its <see cref="DriverQueue"/>, and empties that before the caller's next message.
/// </summary>
internal sealed class BusDriver : Flushable, IBusObserver
{
    private readonly DriverQueue _queue;
    private readonly DriverState _state;
    private readonly UserLog _userLog;
    private readonly ILogger _log;
    private bool _isRunning;

    public BusDriver(EventLoop loop, Bus bus, KernelSettings kernel, UserLog userLog, ILogger log)
        : base(loop)
    {
        (Bus, _userLog, _log, _queue, Sender) = (bus, userLog, log, new DriverQueue(this), new DriverMessageSender(bus));
        Activations = new Activations(loop, bus, Sender, _queue, log);
        _state = new DriverState(bus, Sender, Activations, kernel);
    }

    public Bus Bus { get; }

    public DriverMessageSender Sender { get; }

    public Activations Activations { get; }

    /// <summary>The deadline of a call that is sent now.</summary>
    public ulong ReplyDeadline => Bus.DBusLimits.ReplyTimeout is long timeout
        ? Loop.Now + (ulong)TimeSpan.FromMilliseconds(timeout).TotalNanoseconds
        : Clock.Never;

    public static string Introspect() => DriverInterfaces.Introspect(DBusNames.BusPath);

    /// <summary>Becomes the driver and the observer of the bus.</summary>
    public void Start()
    {
        Connection connection = InternalConnection.Create(Bus, ConnectionSemantics.Driver);
        (connection.IsConnected, connection.Inbox) = (true, new DriverInbox(connection, _state, _queue));
        (Bus.Driver, Bus.Observer) = (connection, this);
    }

    /// <summary>Puts the first configuration, or a reloaded one, into effect.</summary>
    public void Apply(DBusSettings settings)
    {
        bool isReload = _state.Settings is not null;
        Bus.Domain.Limits = ConfiguredLimits.Apply(settings.Limits, Bus.Domain.Limits);
        Bus.SetDBusLimits(settings.Limits);
        (_state.Settings, Bus.Access.Rules) = (settings, settings.Rules);
        Activations.Apply(settings);
        if (isReload)
            Sender.Broadcast("ActivatableServicesChanged"u8, default);
    }

    /// <summary>Passes calls of ReloadConfig to a reloader, which must report each load to <see cref="OnLoadEnded"/>.</summary>
    public void SetReloader(IReloader reloader) => _state.ReloadWaiters.Reloader = reloader;

    /// <summary>Answers the calls that waited for a load. <paramref name="failure"/> is null if it succeeded.</summary>
    public void OnLoadEnded(long load, string? failure) => _queue.Add(new AnswerReloads(load, failure));

    public void SendErrorLater(Connection receiver, uint serial, DBusError error) =>
        _queue.Add(new SendError(receiver, serial, error));

    /// <summary>Does all deferred work. Never call this in the middle of a send.</summary>
    public void RunPending()
    {
        if (_isRunning)
            return;
        _isRunning = true;
        Sender.ShowUnsentErrors();
        while (_queue.TryTake() is IDriverWork work)
            Run(work);
        _isRunning = false;
    }

    public override void Flush()
    {
        IsFlushPending = false;
        RunPending();
    }

    public void OnPeerChanged(Connection peer)
    {
        if (!peer.IsConnected)
            _state.NameSignals.AnnounceDeparture(peer);
        else if (!peer.Semantics.IsAnnouncedAfterHello)
            _state.NameSignals.AnnounceArrival(peer);
    }

    public void OnOwnerChanged(Name name, Connection? old, Connection? @new)
    {
        if (old is not null || @new is not null)
            _state.NameSignals.AnnounceOwnerChange(name, old, @new);
    }

    public void OnActivationRequested(Name name) => Activations.OnActivationRequested(name.Text);

    public void OnDenied(in Delivery delivery, Denial denial)
    {
        if (_userLog.TryReserveLogLine(delivery.Message.Sender!.Identity))
            DenialLog.Write(_log, delivery, denial);

        // The sender of a broadcast is not told, and the driver need not be. Monitors are shown the error all the same.
        Envelope message = delivery.Message;
        if (Bus.DBusMatches.OfMonitors.Count > 0 && message.DBus is not null
            && (message.Header.IsBroadcast || message.Sender == Bus.Driver))
        {
            Sender.AddUnsentError(message.Sender!, message.DBus.Serial, DBusErrors.Of(Refusal.TalkDenied));
            _queue.Add(new ShowUnsentErrors());
        }
    }

    public void OnDenied(Identity who, ReadOnlySpan<byte> name, Denial denial)
    {
        if (_userLog.TryReserveLogLine(who))
            DenialLog.Write(_log, who, name, denial);
    }

    private void Run(IDriverWork work)
    {
        switch (work)
        {
            case DriverCall call:
                call.Run();
                break;
            case SendError send:
                Sender.SendError(send.Receiver, send.Serial, send.Error);
                break;
            case ShowUnsentErrors:
                Sender.ShowUnsentErrors();
                break;
            case AnswerReloads ended:
                _state.ReloadWaiters.Answer(ended.Load, ended.Failure);
                break;
            case ActivatorWork activation:
                activation.Activator.Run(activation.Step);
                break;
            default:
                throw new InvalidOperationException($"The driver has no case for {work.GetType()}.");
        }
    }

    private sealed record SendError(Connection Receiver, uint Serial, DBusError Error) : IDriverWork;

    private sealed record ShowUnsentErrors : IDriverWork;

    private sealed record AnswerReloads(long Load, string? Failure) : IDriverWork;
}
