namespace Kdbus.Core;

/// <summary>The connections of a bus that have matches, so that a broadcast never visits those that have none.</summary>
internal sealed class Subscriptions
{
    private readonly HashSet<Connection> _signalWatchers = [];

    public HashSet<Connection> EventWatchers { get; } = [];

    public void FindReceivers(Envelope signal, ReceiverSet receivers)
    {
        if (_signalWatchers.Count > 0)
            signal.EnsureItems();
        foreach (Connection watcher in _signalWatchers)
        {
            if (watcher.Matches.Accepts(signal))
                receivers.Add(watcher);
        }
    }

    public void Set(Connection connection, bool watchesSignals, bool watchesEvents)
    {
        _ = watchesSignals ? _signalWatchers.Add(connection) : _signalWatchers.Remove(connection);
        _ = watchesEvents ? EventWatchers.Add(connection) : EventWatchers.Remove(connection);
    }
}
