using Kdbus.Broker.Accepting;
using Kdbus.Broker.Clients;
using Kdbus.Broker.DBus.Driver;
using Kdbus.Broker.Ioctl;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Memory;
using Kdbus.Broker.Nodes;
using Kdbus.Broker.Processes;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker;

/// <summary>
/// Makes the parts of one running broker, and gives each the others that it uses. No part refers back to this class. After
/// set-up only the loop's thread touches them.
/// </summary>
internal sealed class BrokerRuntime : IDisposable
{
    private readonly QueuedLogger _log;
    private readonly UserLog _userLog;
    private readonly ProcessInspector _inspector = new();
    private readonly HandleLimiter _handleLimiter;
    private readonly BufferTrimmer _trimmer;
    private readonly ClientAcceptor _acceptor;

    /// <summary><paramref name="ownsProcess"/> is false for a broker inside another program.</summary>
    public BrokerRuntime(Limits limits, ILogger? logger, bool spin, bool ownsProcess)
    {
        _log = new QueuedLogger(logger);
        Domain = new Domain(new LinuxHost(this), limits);
        Loop = EventLoop.Create(Domain, spin);
        Commands = new CommandContext(Domain);
        _userLog = new UserLog(Domain, Loop, _log);
        _handleLimiter = new HandleLimiter(Domain, Loop.Closer);
        _trimmer = new BufferTrimmer(Loop, Domain.Resources.Buffers, mayCollect: ownsProcess);
        Drivers = new DriverFactory(Loop, _inspector.Namespaces.Kernel, _userLog, _log);
        var sockets = new SocketContext(Domain, Loop, _inspector, _handleLimiter, _userLog);
        _acceptor = new ClientAcceptor(sockets, Commands, Drivers, _trimmer);
        Listeners = new ListenerFactory(Loop, _acceptor, _log);
    }

    public Domain Domain { get; }

    public CommandContext Commands { get; }

    public EventLoop Loop { get; }

    public ILogger Log => _log;

    public DriverFactory Drivers { get; }

    public ListenerFactory Listeners { get; }

    /// <summary>Null unless the broker serves a domain directory.</summary>
    public DomainNodes? Nodes { get; private set; }

    /// <summary>Where custom endpoints go when there is no domain directory.</summary>
    public LinkedNodes? LinkedNodes { get; private set; }

    /// <summary>Serves a directory, or with null a private temporary one, and returns its full path.</summary>
    public string ServeDomain(string? path)
    {
        var directory = DomainDirectory.Claim(path);
        Nodes = new DomainNodes(directory, Listeners, _log);
        Nodes.CreateControlNode();
        if (path is not null)
            Nodes.RestoreWhenRemoved(Loop);
        return directory.FullPath;
    }

    /// <summary>Makes a bus that belongs to this process and lasts as long as the broker.</summary>
    public Bus MakeOwnBus(string name, NodeAccess access)
    {
        var creator = new Identity(
            new UserId(CurrentProcess.UserId), new UserId(CurrentProcess.EffectiveUserId),
            new GroupId(CurrentProcess.EffectiveGroupId), [], HasIpcOwner: false);
        var settings = new BusSettings(name, creator, access, BloomParameters.Default) { CreatorMetadata = MetadataKinds.All };
        using (var self = ProcDirectory.Open(Environment.ProcessId))
            _inspector.Describe(self, MetadataSnapshot.ProcessKinds, settings.CreatorSnapshot);

        Refusal refusal = Domain.MakeBus(settings, out Bus? bus);
        return bus ?? throw new IOException($"Cannot make the bus {name}: {Nodes?.LastFailure ?? refusal.Explain()}");
    }

    /// <summary>Puts the nodes of custom endpoints into these directories, for a broker that serves no domain.</summary>
    public void LinkNodesInto(IReadOnlyList<string> directories) => LinkedNodes = new LinkedNodes(directories, Listeners, _log);

    /// <summary>Takes over a seccomp listener, and serves the ioctl transport to the processes under its filter.</summary>
    public void Supervise(SeccompListener listener)
    {
        var context = new IoctlContext(Loop, Commands, Nodes!, _inspector, _handleLimiter, _trimmer, _userLog, _log);
        new Supervisor(context, listener).Start();
    }

    public void Dispose()
    {
        Domain.ShutDown();
        Loop.Dispose();
        _acceptor.Dispose();
        Nodes?.Dispose();
        _log.Dispose();
    }
}
