using Kdbus.Broker.DBus;
using Kdbus.Broker.Native;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker;

/// <summary>The parts of one running broker. After set-up only the loop's thread touches them.</summary>
internal sealed class BrokerRuntime : IDisposable
{
    private readonly QueuedLogger _log;

    public BrokerRuntime(Limits limits, ILogger? logger, bool spin)
    {
        _log = new QueuedLogger(logger);
        Domain = new Domain(new LinuxHost(this), limits);
        Loop = new EventLoop(Domain, spin);
        Commands = new CommandContext(Domain);
    }

    public Domain Domain { get; }

    public CommandContext Commands { get; }

    public EventLoop Loop { get; }

    public ILogger Log => _log;

    public DBusMemory DBusMemory => field ??= new DBusMemory(this);

    /// <summary>Room for all the descriptors that one read of a socket can bring.</summary>
    public Descriptor[] ArrivingDescriptors { get; } = new Descriptor[SocketIo.MaxDescriptors];

    public OfferBatch OfferBatch { get; } = new();

    public ProcessInspector Inspector { get; } = new();

    /// <summary>Lanes need it, since clients merge our stamps with each other's.</summary>
    public bool HasMachineClock { get; } = !Clock.IsShifted();

    /// <summary>False inside another program, whose threads a forced collection would stop.</summary>
    public bool OwnsProcess { get; init; }

    /// <summary>Null while buses are reached only by sockets that were opened for them.</summary>
    public DomainNodes? Nodes { get; private set; }

    /// <summary>Where custom endpoints go when there is no domain directory.</summary>
    public LinkedNodes? LinkedNodes { get; set; }

    /// <summary>Serves a directory, or with null a private temporary one, and returns its full path.</summary>
    public string ServeDomain(string? path)
    {
        var directory = DomainDirectory.Claim(path);
        Nodes = new DomainNodes(this, directory);
        Nodes.CreateControlNode();
        if (path is not null)
            Nodes.KeepInPlace();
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
            Inspector.Describe(self, MetadataSnapshot.ProcessKinds, settings.CreatorSnapshot);

        Refusal refusal = Domain.MakeBus(settings, out Bus? bus);
        return bus ?? throw new IOException($"Cannot make the bus {name}: {Nodes?.LastFailure ?? refusal.Explain()}");
    }

    /// <summary>Charges an account for an open node, of whichever transport.</summary>
    public Refusal AddHandle(Account account) =>
        Loop.Closer.IsSwampedBy(account) ? Refusal.HeldDescriptorsExceeded
        : account.TryAddHandle(Domain.Limits) ? Refusal.None
        : Refusal.TooManyConnections;

    /// <summary>Every bus has a driver, made with its first node.</summary>
    public BusDriver DriverOf(Bus bus) => (BusDriver?)bus.Observer ?? new BusDriver(this, bus);

    public void Dispose()
    {
        Domain.ShutDown();
        Loop.Dispose();
        Nodes?.Dispose();
        _log.Dispose();
    }
}
