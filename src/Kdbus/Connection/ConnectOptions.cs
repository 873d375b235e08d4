namespace Kdbus;

/// <summary>The choices that are made when connecting.</summary>
public sealed record ConnectOptions
{
    /// <summary>The kind of connection.</summary>
    public ConnectionKind Kind { get; init; }

    /// <summary>For an activator or a policy holder: its name.</summary>
    public string? Name { get; init; }

    /// <summary>For an activator or a policy holder: who may do what with its name.</summary>
    public IReadOnlyList<PolicyGrant> Grants { get; init; } = [];

    /// <summary>A label for tools to show: up to 63 letters, digits, '_', '-' and '.'.</summary>
    public string? Description { get; init; }

    /// <summary>
    /// Bytes in the pool, a multiple of the page size; 16 MiB by default. Only what is written takes memory. One user's unread
    /// messages may fill a sixth of it. Signals get as much again, or more if <see cref="SignalQueueDepth"/> needs it.
    /// </summary>
    public long PoolSize { get; init; } = 16 * 1024 * 1024;

    /// <summary>
    /// How many unread signals from one user the queue holds before it drops further ones: from 1 to 65,536, and 256 by default.
    /// Signals have room of their own, which allows about 800 bytes of payload for each, and never crowd out other messages.
    /// </summary>
    public int SignalQueueDepth
    {
        get;
        init
        {
            ArgumentOutOfRangeException.ThrowIfNegativeOrZero(value, nameof(SignalQueueDepth));
            ArgumentOutOfRangeException.ThrowIfGreaterThan(value, SignalLimits.MaxQueueDepth, nameof(SignalQueueDepth));
            field = value;
        }
    } = SignalLimits.DefaultQueueDepth;

    /// <summary>Whether peers may pass descriptors; true by default. Memfd payloads are always accepted.</summary>
    public bool AcceptDescriptors { get; init; } = true;

    /// <summary>
    /// What to attach to received messages; nothing by default. Facts about the sender's process slow each send.
    /// </summary>
    public MetadataKinds ReceiveMetadata { get; init; }

    /// <summary>What peers may learn from <see cref="BusConnection.GetPeerInfo"/>; everything by default.</summary>
    public MetadataKinds SendMetadata { get; init; } = MetadataKinds.All;

    /// <summary>
    /// Whether a wait polls for up to 0.1 ms, while that pays off, before it sleeps; true by default. A blocked thread polls for
    /// itself, unless it has a synchronization context. One thread of the pool polls for awaited receives and calls on lanes.
    /// </summary>
    public bool Spin { get; init; } = true;

    /// <summary>
    /// Whether small messages to and from a busy peer may take a direct lane, past the broker; true by default.
    /// </summary>
    public bool Lanes { get; init; } = true;

    /// <summary>For a privileged proxy: the user and group IDs to report in place of its own.</summary>
    public Credentials? FakeCredentials { get; init; }

    /// <summary>For a privileged proxy: the process IDs to report in place of its own.</summary>
    public ProcessIds? FakeProcessIds { get; init; }

    /// <summary>For a privileged proxy: the security label to report in place of its own.</summary>
    public string? FakeSecurityLabel { get; init; }

    /// <summary>
    /// The longest payload, memfds included, that receiving is to return; any if null. A longer message is dropped, and if it is
    /// a call, its caller learns that at once. Replies to the connection's own calls have no limit.
    /// </summary>
    public long? MaxPayloadLength
    {
        get;
        init
        {
            ArgumentOutOfRangeException.ThrowIfNegative(value ?? 0, nameof(MaxPayloadLength));
            field = value;
        }
    }

    internal ItemBuffer ToHello()
    {
        var command = new ItemBuffer();
        command.AddStruct(new HelloCommand
        {
            Header = { Flags = (ulong)Kind | (ulong)(AcceptDescriptors ? HelloFlags.AcceptDescriptors : HelloFlags.None) },
            SendMetadata = SendMetadata,
            ReceiveMetadata = ReceiveMetadata,
            PoolSize = (ulong)PoolSize,
        });
        if (Name is not null)
            new NamePolicy(Name, Grants).WriteTo(command);
        else if (Grants.Count > 0)
            throw new ArgumentException("Grants need a Name to apply to.");
        if (Description is not null)
            command.AddText(ItemType.Description, Description);
        if (FakeCredentials is Credentials credentials)
            command.Add(ItemType.Credentials, credentials);
        if (FakeProcessIds is ProcessIds processIds)
            command.Add(ItemType.ProcessIds, processIds);
        if (FakeSecurityLabel is not null)
            command.AddText(ItemType.SecurityLabel, FakeSecurityLabel);
        return command;
    }
}
