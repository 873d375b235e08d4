namespace Kdbus.Core;

/// <summary>The connections of a bus that have matches, so that a broadcast never visits those that have none.</summary>
internal sealed class Subscriptions
{
    private readonly HashSet<Connection> _signalWatchers = [];

    public HashSet<Connection> EventWatchers { get; } = [];

    /// <summary>A signal is pulled, not pushed: it is the receiver that must be allowed to talk to the sender.</summary>
    public static bool Accepts(Connection receiver, Envelope signal) =>
        receiver.Matches.Accepts(signal) && Access.MayTalk(receiver, null, signal.Sender!);

    public void FindReceivers(Envelope signal, List<Connection> receivers)
    {
        foreach (Connection watcher in _signalWatchers)
        {
            if (Accepts(watcher, signal))
                receivers.Add(watcher);
        }
    }

    public void Set(Connection connection, bool watchesSignals, bool watchesEvents)
    {
        _ = watchesSignals ? _signalWatchers.Add(connection) : _signalWatchers.Remove(connection);
        _ = watchesEvents ? EventWatchers.Add(connection) : EventWatchers.Remove(connection);
    }
}
