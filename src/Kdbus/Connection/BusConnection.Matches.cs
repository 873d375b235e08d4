using Kdbus.Transport;

namespace Kdbus;

public sealed partial class BusConnection
{
    private ulong _lastSubscriptionCookie = 1UL << 63;

    /// <summary>
    /// Asks for the signals or notifications that meet all the rules; with no rules, for all of them. They arrive in the
    /// connection's one queue, once each, however many subscriptions they suit.
    /// </summary>
    public Subscription Subscribe(params ReadOnlySpan<MatchRule> rules) =>
        Blocking.Result(SubscribeAsync([.. rules], blocking: true));

    /// <inheritdoc cref="Subscribe"/>
    public ValueTask<Subscription> SubscribeAsync(params ReadOnlySpan<MatchRule> rules) =>
        SubscribeAsync([.. rules], blocking: false);

    /// <summary>Adds a match under a cookie that several may share. Subscriptions use the cookies with the top bit set.</summary>
    public void AddMatch(ulong cookie, params ReadOnlySpan<MatchRule> rules) =>
        Blocking.Finish(_matches.AddAsync(cookie, [.. rules], MatchFlags.None, blocking: true));

    /// <summary>Replaces all matches that have the cookie with one new match, in one step.</summary>
    public void ReplaceMatch(ulong cookie, params ReadOnlySpan<MatchRule> rules) =>
        Blocking.Finish(_matches.AddAsync(cookie, [.. rules], MatchFlags.Replace, blocking: true));

    /// <summary>Removes all matches that have the cookie.</summary>
    /// <exception cref="BusException">EBADSLT: no match has the cookie.</exception>
    public void RemoveMatch(ulong cookie)
    {
        Refusal refusal = Blocking.Result(_matches.RemoveAsync(cookie, blocking: true));
        if (refusal != Refusal.None)
            throw _channel.Failure($"remove the match {cookie}", refusal);
    }

    private async ValueTask<Subscription> SubscribeAsync(MatchRule[] rules, bool blocking)
    {
        ulong cookie = Interlocked.Increment(ref _lastSubscriptionCookie);
        await _matches.AddAsync(cookie, rules, MatchFlags.None, blocking).ConfigureAwait(false);
        return new Subscription(_matches, cookie);
    }
}
