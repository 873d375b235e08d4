using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Broker.Configuration;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Memory;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.DBus.Activation;

/// <summary>
/// The activator of one service file. To Core it is an activator connection like any other: Core holds messages in its pool,
/// and moves them when the service takes the name. This class starts the service, and fails the messages if that goes wrong.
/// </summary>
internal sealed class ServiceActivator : IClientLink, ITimerTarget
{
    private const long PoolSize = 16 << 20;

    private readonly Bus _bus;
    private readonly DriverQueue _queue;
    private readonly ILogger _log;
    private readonly Activations _activations;
    private readonly PoolInbox _inbox;
    private readonly LoopTimer _timer;
    private readonly OnDemandMemory _memory = new(PoolSize);

    // One-way messages of kdbus peers that were held for a start that failed. Their sends had succeeded long before.
    private long _lost;

    // Why the current attempt has failed, until the timer reports that.
    private DBusError? _failure;

    public ServiceActivator(EventLoop loop, Bus bus, DriverQueue queue, ILogger log, Activations activations, ServiceFile service)
    {
        (_bus, _queue, _log, _activations, Name, Service) = (bus, queue, log, activations, service.Name, service);
        _timer = new LoopTimer(loop, this);
        Connection connection = InternalConnection.Create(bus, ConnectionSemantics.Internal, HelloFlags.Activator);
        Pool pool = bus.Domain.Pools.CreateUncharged(_memory, PoolSize);
        connection.Inbox = _inbox = new PoolInbox(connection, pool, this, bus.PoolServices);
    }

    public string Name { get; }

    /// <summary>Null once its file has gone.</summary>
    public ServiceFile? Service { get; set; }

    /// <summary>Null unless the service is being started.</summary>
    public StartAttempt? Attempt { get; private set; }

    public bool IsStarting => Attempt is not null;

    public string? StartingUnit { get; private set; }

    /// <summary>Joins the bus, and becomes the activator of the name.</summary>
    public void Open()
    {
        _bus.Admit(_inbox.Owner);
        _bus.Names.AddActivator(_inbox.Owner, Encoding.ASCII.GetBytes(Name));
    }

    /// <summary>Begins an attempt to start the service, unless one is under way.</summary>
    public void Start()
    {
        if (IsStarting || Service is not ServiceFile service || _inbox.Owner.Names.Owned.Count == 0)
            return;
        bool isAtLimit = _activations.StartingCount >= _bus.DBusLimits.MaxPendingServiceStarts;
        StartAttempt attempt = _activations.NewAttempt(Name);
        (Attempt, StartingUnit) = (attempt, service.SystemdService);
        _timer.SetMilliseconds(_bus.DBusLimits.ServiceStartTimeout);
        DBusError? error = isAtLimit
            ? DBusErrors.LimitsExceeded("Too many services are being started (max_pending_service_starts)")
            : _activations.Launch(attempt, service);
        if (error is not null)
            FailLater(error);
    }

    /// <summary>
    /// Fails the current attempt in the next round. The send that began it may not have returned yet, and a request for the
    /// name may still be unread.
    /// </summary>
    public void FailLater(DBusError error)
    {
        _failure ??= error;
        _timer.Set(TimeSpan.Zero);
    }

    public void Run(ActivatorStep step)
    {
        if (step == ActivatorStep.StartIfWanted)
            StartIfWanted();
        else if (_inbox.Pool.IsEmpty)
            _memory.Dispose();
        if (step == ActivatorStep.CleanUpAfterAttempt)
            _activations.RemoveIfUnwanted(this);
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

    /// <summary>
    /// Ends the current attempt, and fails all waiting calls and messages. The next message begins a new attempt.
    /// </summary>
    public void Fail(DBusError error)
    {
        _log.ActivationFailed(Name, error.Text);
        EndAttempt();
        _activations.EndWaiters(Name, error);
        while (_inbox.Oldest is QueuedMessage message)
        {
            ulong cookie = MemoryMarshal.Read<MessageHeader>(_inbox.Pool.BytesOf(message.Slice)).Cookie;
            var failure = new CallFailure(Refusal.ServiceFailed, error);
            if (!_bus.Replies.TryReportLoss(message.Sender!, cookie, message.Call, failure))
                _lost++;
            _inbox.Discard(message);
        }
        _inbox.WakeWaitingSenders();
    }

    public void OnTimer()
    {
        if (_failure is null)
            _activations.Launcher?.Kill(Attempt!.Value);
        Fail(_failure ?? StartWaiters.TimedOut(Name));
    }

    public void Close() => _bus.Disconnect([_inbox.Owner]);

    // Messages that are moved here, or come from the driver, raise no activation request of their own.
    public void OnQueued(QueuedMessage message) => _queue.Add(new ActivatorWork(this, ActivatorStep.StartIfWanted));

    public void OnDisconnected()
    {
        _timer.Cancel();
        _queue.Add(new ActivatorWork(this, ActivatorStep.UnmapIfEmpty));
    }

    public bool TryWithdraw(QueuedMessage message) => true;

    public void OnDropped() => _log.ActivationFailed(Name, "a message that its last owner had left unread did not fit");

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply) =>
        throw new InvalidOperationException("An activator makes no calls.");

    private void EndAttempt()
    {
        _timer.Cancel();
        (Attempt, StartingUnit, _failure) = (null, null, null);
        _queue.Add(new ActivatorWork(this, ActivatorStep.CleanUpAfterAttempt));
    }
}
