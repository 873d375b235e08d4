using Kdbus.Core.Names;
using Kdbus.Core.State;

namespace Kdbus.Core.Matches;

/// <summary>
/// The kdbus matches of a bus, by owner and indexed so that a broadcast does not visit every one. A message reaches a connection
/// if it passes any one of that connection's matches.
/// </summary>
internal sealed class MatchTable(NameRegistry names)
{
    private readonly Dictionary<Connection, List<Match>> _byOwner = [];

    public SignalIndex Signals { get; } = new(names);

    public EventIndex Events { get; } = new();

    /// <summary>Adds a match, and with <paramref name="replace"/> removes the owner's others that have its cookie.</summary>
    public Refusal Add(Connection owner, ulong cookie, ReadOnlySpan<byte> rules, bool replace)
    {
        Refusal refusal = Match.Create(owner, cookie, rules, names, out Match? match);
        if (match is null)
            return refusal;
        List<Match> matches = _byOwner.GetValueOrDefault(owner) ?? [];
        List<Match> replaced = replace ? matches.FindAll(old => old.Cookie == cookie) : [];
        if (matches.Count - replaced.Count >= owner.Limits.MatchesPerConnection
            || !owner.Account.MatchBytes.HasRoomFor(match.Cost - replaced.Sum(old => old.Cost), owner.Limits.MatchBytesPerUser))
        {
            return Refusal.TooManyMatches;
        }

        matches.Add(match);
        _byOwner[owner] = matches;
        Install(match);
        RemoveWhere(owner, replaced.Contains);
        return Refusal.None;
    }

    public Refusal Remove(Connection owner, ulong cookie) =>
        RemoveWhere(owner, match => match.Cookie == cookie) > 0 ? Refusal.None : Refusal.NoSuchMatch;

    public void RemoveAll(Connection owner) => RemoveWhere(owner, static _ => true);

    /// <summary>Whether a signal that is addressed to a connection passes one of its matches.</summary>
    public bool Accepts(Connection owner, Envelope signal)
    {
        if (!_byOwner.TryGetValue(owner, out List<Match>? matches))
            return false;
        foreach (Match match in matches)
        {
            if (match.Passes(signal))
                return true;
        }
        return false;
    }

    private int RemoveWhere(Connection owner, Predicate<Match> isRemoved)
    {
        if (!_byOwner.TryGetValue(owner, out List<Match>? matches))
            return 0;
        matches.FindAll(isRemoved).ForEach(Uninstall);
        int count = matches.RemoveAll(isRemoved);
        if (matches.Count == 0)
            _byOwner.Remove(owner);
        return count;
    }

    private void Install(Match match)
    {
        match.Owner.Account.MatchBytes.Add(match.Cost);
        if (match.CanPassBroadcasts)
            Signals.Add(match);
        if (match.CanPassEvents)
            Events.Add(match);
    }

    private void Uninstall(Match match)
    {
        match.Owner.Account.MatchBytes.Remove(match.Cost);
        if (match.CanPassBroadcasts)
            Signals.Remove(match);
        if (match.CanPassEvents)
            Events.Remove(match);
    }
}
