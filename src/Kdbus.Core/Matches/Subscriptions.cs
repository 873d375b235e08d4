namespace Kdbus.Core;

/// <summary>The kdbus matches of a whole bus, indexed so that a broadcast does not visit every one.</summary>
internal sealed class Subscriptions
{
    public SignalIndex Signals { get; } = new();

    public EventIndex Events { get; } = new();

    public void Add(Match match)
    {
        if (match.CanPassBroadcasts)
            Signals.Add(match);
        if (match.CanPassEvents)
            Events.Add(match);
    }

    public void Remove(Match match)
    {
        if (match.CanPassBroadcasts)
            Signals.Remove(match);
        if (match.CanPassEvents)
            Events.Remove(match);
    }
}
