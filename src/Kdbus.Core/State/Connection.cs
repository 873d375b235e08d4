using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Protocol.DBus;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.State;

internal enum ConnectionKind
{
    Ordinary,
    Activator,
    PolicyHolder,
    Monitor,
}

/// <summary>
/// One peer of a bus, whatever its transport. A registry that needs its record of a peer for every message keeps that record
/// here, and is the only one to change it. The other registries keep their records themselves.
/// </summary>
internal sealed class Connection
{
    private ActivityCounts _activity;

    public Connection(IEndpoint endpoint, Identity identity, HelloFlags flags)
    {
        (Bus, Identity, Flags, Account, Kind) = (endpoint.Bus, identity, flags, endpoint.AccountOf(identity), KindOf(flags));
        (Names, Policy) = (new PeerNames(this), new PeerPolicy(endpoint.Policy));
    }

    public BusState Bus { get; }

    public ConnectionId Id { get; set; }

    public byte[] UniqueName { get => field ??= DBusNames.NameOf(Id); set; }

    public bool IsConnected { get; set; }

    public HelloFlags Flags { get; }

    public ConnectionKind Kind { get; }

    public bool AcceptsDescriptors => (Flags & HelloFlags.AcceptDescriptors) != 0;

    public required ConnectionSemantics Semantics { get; set; }

    public Identity Identity { get; }

    public required bool IsPrivileged { get; init; }

    public Account Account { get; set; }

    public Limits Limits => Semantics.HasConfiguredLimits ? Bus.ConfiguredLimits : Bus.Limits;

    public Inbox Inbox { get; set; } = null!;

    public required PeerMetadata Metadata { get; init; }

    public PeerNames Names { get; }

    public PeerPolicy Policy { get; }

    public PeerCalls Calls => field ??= new PeerCalls();

    public PeerWaits Waits { get; } = new();

    /// <summary>The mark by which the bus's <see cref="ReceiverSet"/> recognises this connection as a member.</summary>
    public ulong ReceiverMark { get; set; }

    public ActivityCounts Activity => _activity;

    public static ConnectionKind KindOf(HelloFlags flags) =>
        (flags & HelloFlags.Activator) != 0 ? ConnectionKind.Activator
        : (flags & HelloFlags.PolicyHolder) != 0 ? ConnectionKind.PolicyHolder
        : (flags & HelloFlags.Monitor) != 0 ? ConnectionKind.Monitor
        : ConnectionKind.Ordinary;

    /// <summary>Fills in the part of a survey record that anybody may see.</summary>
    public SurveyRecord ToSurveyRecord() => new()
    {
        Id = Id,
        HelloFlags = Flags,
        Transport = Semantics.Transport,
        Flags = Metadata.IsFaked ? SurveyFlags.FakedIdentity : SurveyFlags.None,
    };

    public void CountSent(long bytes) => _activity.Sent += new TrafficCounts(1, (ulong)bytes);

    public void CountDenial() => _activity.Denied++;
}
