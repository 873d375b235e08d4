namespace Kdbus.Core;

/// <summary>A set of buses, the accounts of their users, and what they share because one thread runs them all.</summary>
internal sealed class Domain(IHost host, Limits limits)
{
    private readonly Dictionary<string, Bus> _buses = [];
    private readonly Dictionary<Guid, PacketBus> _packetBuses = [];
    private readonly Dictionary<UserId, Account> _accounts = [];
    private ulong _lastBusId;

    public IHost Host { get; } = host;

    public Limits Limits { get; set; } = limits;

    public bool IsAlive { get; private set; } = true;

    public DeadlineHeap Deadlines { get; } = new();

    /// <summary>When <see cref="Expire"/> next has work, if ever.</summary>
    public ulong? NextDeadline => Deadlines.Earliest?.Deadline;

    public Recycler<Slice> SpareSlices { get; } = new();

    public Recycler<QueuedMessage> SpareMessages { get; } = new();

    public Recycler<FileSet> SpareFileSets { get; } = new();

    public Recycler<PeerFacts> SpareFacts { get; } = new();

    public Recycler<RoomWait> SpareRoomWaits { get; } = new();

    public Recycler<SendCharge> SpareSendCharges { get; } = new();

    public AfBusFilter? PacketFilter { get; set; }

    public BufferPool Buffers { get; } = new();

    public Request Request { get; } = new();

    public ItemBuffer MetadataItems { get; } = new();

    public ItemBuffer MovingItems { get; } = new();

    public Envelope MovingEnvelope { get; } = new();

    public Bus? FindBus(string name) => _buses.GetValueOrDefault(name);

    public Account AccountOf(UserId user)
    {
        if (!_accounts.TryGetValue(user, out Account? account))
            _accounts.Add(user, account = new Account());
        return account;
    }

    /// <summary>Who pays for an opening of an endpoint, or with null of the control node.</summary>
    public Account AccountOf(Endpoint? endpoint, Identity opener) => endpoint?.AccountOf(opener) ?? AccountOf(opener.User);

    public Refusal MakeBus(BusSettings settings, out Bus? made)
    {
        made = null;
        if (FindBus(settings.Name) is not null)
            return Refusal.NodeExists;
        Account account = AccountOf(settings.Creator.User);
        if (account.Buses >= Limits.BusesPerUser)
            return Refusal.TooManyBuses;

        var bus = new Bus(this, ++_lastBusId, settings);
        if (!Host.TryCreateNode(bus.DefaultEndpoint))
            return Refusal.NodeNotCreated;
        account.Buses++;
        _buses.Add(settings.Name, made = bus);
        return Refusal.None;
    }

    public void RemoveBus(Bus bus)
    {
        if (!bus.DefaultEndpoint.IsAlive)
            return;
        _buses.Remove(bus.Settings.Name);
        AccountOf(bus.Settings.Creator.User).Buses--;
        bus.Shut();
    }

    /// <summary>Null if its master has too many buses. It counts until its listener is closed.</summary>
    public PacketBus? MakePacketBus(Identity master, AfBusProtocol protocol)
    {
        Account account = AccountOf(master.User);
        if (account.Buses >= Limits.BusesPerUser)
            return null;
        account.Buses++;
        var settings = new BusSettings("af_bus", master, NodeAccess.Owner, BloomParameters.Default);
        var made = new PacketBus(new Bus(this, ++_lastBusId, settings), protocol);
        _packetBuses.Add(made.Secret, made);
        return made;
    }

    public PacketBus? FindPacketBus(Guid secret) => _packetBuses.GetValueOrDefault(secret);

    public void RemovePacketBus(PacketBus bus)
    {
        _packetBuses.Remove(bus.Secret);
        AccountOf(bus.Bus.Settings.Creator.User).Buses--;
    }

    public void Expire(ulong now)
    {
        while (Deadlines.Earliest is Expiring entry && entry.Deadline <= now)
            entry.Expire();
    }

    public void Shut()
    {
        IsAlive = false;
        foreach (Bus bus in _buses.Values.ToList())
            RemoveBus(bus);
    }
}
