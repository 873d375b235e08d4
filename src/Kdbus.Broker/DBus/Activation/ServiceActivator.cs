using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.DBus;

/// <summary>
/// The activator of one service file: a connection of Core's like any other activator, but in the broker. Core holds the
/// messages in its pool and moves them when the service takes the name; this only starts the service, or fails them.
/// </summary>
internal sealed class ServiceActivator : IClientLink, ITimerTarget
{
    private const long PoolSize = 16 << 20;

    private readonly Activations _activations;
    private readonly PoolInbox _inbox;
    private readonly LoopTimer _timeout;
    private readonly OnDemandMemory _memory = new(PoolSize);

    // One-way messages of kdbus peers that were held for a start that failed. Their sends had succeeded long before.
    private long _lost;

    // Not null while the service is being started. It also tells one attempt from the next.
    private CancellationTokenSource? _attempt;

    public ServiceActivator(Activations activations, ServiceFile service)
    {
        (_activations, Name, Service) = (activations, service.Name, service);
        _timeout = new LoopTimer(Driver.Runtime.Loop, this);
        Bus bus = Driver.Bus;
        var connection = new Connection(
            bus.DefaultEndpoint, bus.Settings.Creator, HelloFlags.Activator | HelloFlags.AcceptDescriptors)
        {
            IsPrivileged = true,
            Semantics = ConnectionSemantics.Internal,
            Metadata = new PeerMetadata { View = NamespaceInspector.BlindView },
        };
        Pool pool = bus.Domain.Pools.CreateUncharged(_memory, PoolSize);
        connection.Inbox = _inbox = new PoolInbox(connection, pool, this, bus.PoolServices);
        bus.Admit(connection);
        bus.Names.AddActivator(connection, Encoding.ASCII.GetBytes(Name));
    }

    public string Name { get; }

    /// <summary>Null once its file has gone.</summary>
    public ServiceFile? Service { get; set; }

    public bool IsStarting => _attempt is not null;

    public string? StartingUnit { get; private set; }

    private BusDriver Driver => _activations.Driver;

    public void Start()
    {
        if (IsStarting || Service is not ServiceFile service || _inbox.Owner.Names.Owned.Count == 0)
            return;
        bool isOneTooMany = _activations.StartingCount >= Driver.Bus.DBusLimits.MaxPendingServiceStarts;
        CancellationTokenSource attempt = _attempt = new();
        StartingUnit = service.SystemdService;
        _timeout.SetMilliseconds(Driver.Bus.DBusLimits.ServiceStartTimeout);
        DBusError? error = isOneTooMany
            ? DBusErrors.LimitsExceeded("Too many services are being started (max_pending_service_starts)")
            : _activations.Launch(service, OnFailure, attempt.Token);

        // Later even so, since the send that started this may not have returned yet.
        if (error is not null)
            OnFailure(error);

        void OnFailure(DBusError failure) => Driver.Runtime.Loop.Post(() =>
        {
            if (_attempt == attempt)
                Fail(failure);
        });
    }

    public void StartIfWanted()
    {
        if (_inbox.Oldest is not null)
            Start();
    }

    public void OnStarted(Connection service)
    {
        EndAttempt();
        for (; _lost > 0; _lost--)
            service.Inbox.CountDrop();
    }

    /// <summary>Tells everyone who is waiting, and is then ready for another try.</summary>
    public void Fail(DBusError error)
    {
        Driver.Runtime.Log.ActivationFailed(Name, error.Text);
        EndAttempt();
        _activations.EndWaiters(Name, error);
        while (_inbox.Oldest is QueuedMessage message)
        {
            ulong cookie = MemoryMarshal.Read<MessageHeader>(_inbox.Pool.BytesOf(message.Slice)).Cookie;
            var failure = new CallFailure(Refusal.ServiceFailed, error);
            if (!Driver.Bus.Replies.TryReportLoss(message.Sender!, cookie, message.Call, failure))
                _lost++;
            _inbox.Discard(message);
        }
        _inbox.WakeWaitingSenders();
    }

    public void OnTimer()
    {
        _attempt!.Cancel();
        Fail(StartWaiters.TimedOut(Name));
    }

    public void Close() => Driver.Bus.Disconnect([_inbox.Owner]);

    // For messages that move here, or come from the driver, no send asks for a start.
    public void OnQueued(QueuedMessage message) => Driver.Later(StartIfWanted);

    public void OnDisconnected()
    {
        _timeout.Cancel();
        Driver.Later(UnmapIfEmpty);
    }

    public bool TryWithdraw(QueuedMessage message) => true;

    public void OnDropped() =>
        Driver.Runtime.Log.ActivationFailed(Name, "a message that its last owner had left unread did not fit");

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply) =>
        throw new InvalidOperationException("An activator makes no calls.");

    private void UnmapIfEmpty()
    {
        if (_inbox.Pool.IsEmpty)
            _memory.Dispose();
    }

    private void EndAttempt()
    {
        _timeout.Cancel();
        (_attempt, StartingUnit) = (null, null);
        Driver.Later(() =>
        {
            UnmapIfEmpty();
            _activations.RemoveIfUnwanted(this);
        });
    }
}
