using System.Collections.Concurrent;

namespace Kdbus.Tests.Differential;

/// <summary>A connection, and what the program knows about it.</summary>
internal sealed class Peer
{
    private readonly ConcurrentQueue<Errno> _refusedReplies = [];
    private long _reportedReplies;

    public Peer(Who seat, Role role, BusConnection bus)
    {
        (Seat, Role, Bus, WantsMetadata) = (seat, role, bus, role == Role.WithMetadata);
        bus.ReplyFailed += (_, refusal) => _refusedReplies.Enqueue(refusal.Errno);
    }

    public Who Seat { get; }

    public Role Role { get; }

    public BusConnection Bus { get; }

    /// <summary>The custom endpoint that confines it, or null.</summary>
    public CustomEndpoint Endpoint { get; init; }

    public ConnectionId Id => Bus.Id;

    public Stack<Subscription> Subscriptions { get; } = [];

    public bool WantsMetadata { get; set; }

    public bool HasUsedPriorities { get; set; }

    public bool HasLeft { get; set; }

    public bool TakesLanes => !HasLeft && !WantsMetadata && !HasUsedPriorities
        && Role is Role.Ordinary or Role.WithoutDescriptors or Role.WithoutSpinning or Role.WithFakedIdentity
            or Role.OnOpenEndpoint or Role.OnClosedEndpoint;

    /// <summary>Waits until the bus has judged all replies, and says which it refused since the last time.</summary>
    public string SettleReplies()
    {
        // The bus runs the commands of a connection in order, so any round trip will do, even one that fails.
        Outcome.Of(() => Bus.GetBusCreatorInfo(MetadataKinds.None).Name);
        long count = Bus.FailedReplies - _reportedReplies;
        _reportedReplies += count;
        SpinWait.SpinUntil(() => _refusedReplies.Count >= count, World.HangLimit / 2);
        List<Errno> raised = [];
        while (_refusedReplies.TryDequeue(out Errno errno))
            raised.Add(errno);
        return $"FailedReplies +{count} {string.Join(' ', raised.Order())}".TrimEnd();
    }
}
