namespace Kdbus.Core;

/// <summary>The matches of one connection. A message needs to pass only one of them.</summary>
internal sealed class MatchList(Connection owner)
{
    private readonly List<Match> _matches = [];

    public Refusal Add(Match match, bool replace)
    {
        List<Match> replaced = replace ? _matches.FindAll(old => old.Cookie == match.Cookie) : [];
        if (_matches.Count - replaced.Count >= owner.Limits.MatchesPerConnection
            || !owner.Account.MatchBytes.HasRoomFor(match.Cost - replaced.Sum(old => old.Cost), owner.Limits.MatchBytesPerUser))
        {
            return Refusal.TooManyMatches;
        }

        _matches.Add(match);
        owner.Bus.Subscriptions.Add(match);
        owner.Account.MatchBytes.Add(match.Cost);
        RemoveWhere(replaced.Contains);
        return Refusal.None;
    }

    public Refusal Remove(ulong cookie) => RemoveWhere(match => match.Cookie == cookie) > 0 ? Refusal.None : Refusal.NoSuchMatch;

    public void Clear()
    {
        if (_matches.Count > 0)
            RemoveWhere(_ => true);
    }

    public bool Accepts(Envelope signal)
    {
        foreach (Match match in _matches)
        {
            if (match.Passes(signal))
                return true;
        }
        return false;
    }

    private int RemoveWhere(Predicate<Match> isRemoved)
    {
        foreach (Match match in _matches.FindAll(isRemoved))
        {
            owner.Account.MatchBytes.Remove(match.Cost);
            owner.Bus.Subscriptions.Remove(match);
        }
        return _matches.RemoveAll(isRemoved);
    }
}
