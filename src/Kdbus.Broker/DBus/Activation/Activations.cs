using System.Text;
using Kdbus.Broker.Configuration;
using Kdbus.Broker.Loop;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.DBus.Activation;

/// <summary>Keeps an activator on the bus for each service file, and starts services through systemd or as programs.</summary>
internal sealed class Activations(EventLoop loop, Bus bus, DriverMessageSender sender, DriverQueue queue, ILogger log)
{
    public const string Systemd = "org.freedesktop.systemd1";
    private const int MaxEnvironmentLength = 1 << 20;

    private readonly Dictionary<string, ServiceActivator> _activators = [];

    // The waiting calls of StartServiceByName, by service name.
    private readonly Dictionary<string, StartWaiters> _waiters = [];
    private Dictionary<string, string> _environment = [];
    private DBusSettings? _settings;
    private long _lastAttempt;

    /// <summary>Null on a bus that starts no programs.</summary>
    public IServiceLauncher? Launcher { get; set; }

    public long StartingCount => _activators.Values.Count(activator => activator.IsStarting);

    /// <summary>
    /// Adds and removes activators to match the service files. One whose service is being started stays until that is over.
    /// </summary>
    public void Apply(DBusSettings settings)
    {
        _settings = settings;
        Dictionary<string, ServiceFile> files = settings.Services.ToDictionary(service => service.Name);
        if (settings.UsesSystemd)
            files.TryAdd(Systemd, new ServiceFile("", Systemd, [], null, null));
        foreach ((string name, ServiceActivator activator) in _activators.ToList())
        {
            activator.Service = files.GetValueOrDefault(name);
            RemoveIfUnwanted(activator);
        }
        foreach ((string name, ServiceFile service) in files)
        {
            if (bus.Names.Find(Encoding.ASCII.GetBytes(name))?.Activator is not null)
                continue;
            var activator = new ServiceActivator(loop, bus, queue, log, this, service);
            activator.Open();
            _activators.Add(name, activator);
        }
    }

    public void RemoveIfUnwanted(ServiceActivator activator)
    {
        if (activator is { Service: null, IsStarting: false } && _activators.Remove(activator.Name))
            activator.Close();
    }

    /// <summary>Starts the service of a name that only its activator holds, and answers the call when that is over.</summary>
    public DBusError? Start(Name name, PendingCall call)
    {
        string text = Encoding.ASCII.GetString(name.Text);
        if (!_waiters.TryGetValue(text, out StartWaiters? waiters))
        {
            _waiters.Add(text, waiters = new StartWaiters(loop, sender, this, text));
            waiters.StartTimeout(bus.DBusLimits.ServiceStartTimeout);
        }

        if (!waiters.TryAdd(call))
            return DBusErrors.LimitsExceeded("Too many calls are waiting for this service to start");

        // An activator in another process starts its service only when a message arrives for it.
        if (_activators.TryGetValue(text, out ServiceActivator? activator))
        {
            activator.Start();
        }
        else if (Send(text, DBusMessageType.MethodCall, "/"u8, "org.freedesktop.DBus.Peer"u8, "Ping"u8, [], _ => { })
            is DBusError error)
        {
            EndWaiters(text, error);
        }
        return null;
    }

    public void OnActivationRequested(byte[] name) =>
        _activators.GetValueOrDefault(Encoding.ASCII.GetString(name))?.StartIfWanted();

    /// <summary>Ends the start of a service, and answers the calls that wait for it, now that its name has an owner.</summary>
    public void OnStarted(byte[] name)
    {
        if (_activators.Count + _waiters.Count == 0)
            return;
        string text = Encoding.ASCII.GetString(name);
        _activators.GetValueOrDefault(text)?.OnStarted(bus.Names.OwnerOf(name)!);
        EndWaiters(text, null);
    }

    public void EndWaiters(string name, DBusError? error)
    {
        if (_waiters.Remove(name, out StartWaiters? waiters))
            waiters.End(error);
    }

    public StartAttempt NewAttempt(string name) => new(name, ++_lastAttempt);

    /// <summary>Starts a service through systemd or the launcher. Returns the error if that fails at once.</summary>
    public DBusError? Launch(StartAttempt attempt, ServiceFile service)
    {
        DBusSettings settings = _settings!;

        // systemd itself is not started, only waited for.
        if (settings.UsesSystemd && service.Name == Systemd)
            return null;
        if (settings.UsesSystemd && service.SystemdService is string unit)
        {
            return Send(
                Systemd, DBusMessageType.Signal, DBusNames.BusPath, "org.freedesktop.systemd1.Activator"u8,
                "ActivationRequest"u8, "s"u8, body => body.WriteText(unit));
        }
        return Launcher is null
            ? DBusErrors.Named("Spawn.Failed", "This bus starts no programs")
            : Launcher.Launch(attempt, service, settings, _environment);
    }

    /// <summary>Fails an attempt whose program did not start or ended badly, unless that attempt is already over.</summary>
    public void OnLaunchFailed(StartAttempt attempt, DBusError error)
    {
        if (_activators.TryGetValue(attempt.Name, out ServiceActivator? activator) && activator.Attempt == attempt)
            activator.FailLater(error);
    }

    /// <summary>
    /// Adds variables to the environment of the services that are started from now on, and passes them to systemd.
    /// </summary>
    public DBusError? UpdateEnvironment(KeyValuePair<string, string>[] variables)
    {
        // A copy, since launches on other threads may be reading the old one.
        var updated = new Dictionary<string, string>(_environment);
        foreach ((string name, string value) in variables)
            updated[name] = value;
        long length = updated.Sum(variable => (long)variable.Key.Length + variable.Value.Length + 2);
        if (length > MaxEnvironmentLength)
        {
            return DBusErrors.LimitsExceeded(
                $"The activation environment would have {length} characters, over the limit of {MaxEnvironmentLength}");
        }
        _environment = updated;

        return _settings is not { UsesSystemd: true } ? null : Send(
            Systemd, DBusMessageType.MethodCall, "/org/freedesktop/systemd1"u8, "org.freedesktop.systemd1.Manager"u8,
            "SetEnvironment"u8, "as"u8,
            body => body.WriteStrings(variables.Select(variable => Encoding.UTF8.GetBytes($"{variable.Key}={variable.Value}"))));
    }

    /// <summary>Fails the services that wait for a unit, if it is systemd that reports the failure of that unit.</summary>
    public void OnUnitFailed(Connection reporter, string unit, byte[] name, string text)
    {
        if (!reporter.IsPrivileged || _settings is not { UsesSystemd: true }
            || bus.FindOwner(reporter, Encoding.ASCII.GetBytes(Systemd)) != reporter)
        {
            return;
        }

        DBusError error = DBusNames.IsInterface(name)
            ? new(Encoding.ASCII.GetString(name), text)
            : DBusErrors.Named("Failed", text);
        foreach (ServiceActivator activator in _activators.Values.Where(activator => activator.StartingUnit == unit).ToList())
            activator.Fail(error);
    }

    private DBusError? Send(
        string destination, DBusMessageType type, ReadOnlySpan<byte> path, ReadOnlySpan<byte> @interface,
        ReadOnlySpan<byte> member, ReadOnlySpan<byte> signature, Action<DBusWriter> write)
    {
        write(sender.BeginBody());
        var fields = new DBusFields { Type = type, Path = path, Interface = @interface, Member = member, Signature = signature };
        byte[] name = Encoding.ASCII.GetBytes(destination);

        // As dbus-daemon does, a call goes to the unique name of an owner that is there.
        if (type == DBusMessageType.MethodCall && bus.FindOwner(bus.Driver!, name) is Connection owner)
            name = owner.UniqueName;
        Refusal refusal = sender.SendToName(fields, name);
        return refusal == Refusal.None ? null : DBusErrors.Of(refusal);
    }
}
