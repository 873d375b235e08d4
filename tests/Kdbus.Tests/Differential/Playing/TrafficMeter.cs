namespace Kdbus.Tests.Differential;

/// <summary>Counts of messages that were delivered.</summary>
internal readonly record struct Sent(ulong ByBroker, ulong ByLane)
{
    public ulong All => ByBroker + ByLane;
}

/// <summary>
/// Reads the statistics that <c>kdbus top</c> shows, on a connection of its own. The survey and <see cref="Park"/> are the
/// differential test's only uses of internal members.
/// </summary>
internal sealed class TrafficMeter(string busPath) : IDisposable
{
    private readonly BusConnection _bus = BusConnection.Connect(busPath, new() { Lanes = false });

    // Keeps the last counts of those who have left.
    private readonly Dictionary<ConnectionId, Sent> _sent = [];

    public Sent SentBy(ConnectionId id)
    {
        Refresh();
        return _sent.GetValueOrDefault(id);
    }

    public Sent SentByAll()
    {
        Refresh();
        return _sent.Values.Aggregate((sum, each) => new Sent(sum.ByBroker + each.ByBroker, sum.ByLane + each.ByLane));
    }

    public void Dispose() => _bus.Dispose();

    private void Refresh()
    {
        foreach (var peer in _bus.TakeSurvey().Peers)
            _sent[peer.Id] = new Sent(peer.Activity.Sent.Messages, peer.Lanes.Sent.Messages);
    }
}
