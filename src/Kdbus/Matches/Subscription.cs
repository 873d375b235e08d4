using Kdbus.Matches;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>A match that lasts until it is disposed, or its connection ends.</summary>
public sealed class Subscription : IDisposable, IAsyncDisposable
{
    private readonly MatchTable _matches;
    private readonly ulong _cookie;

    internal Subscription(MatchTable matches, ulong cookie) => (_matches, _cookie) = (matches, cookie);

    /// <summary>Removes the match. Does nothing if it, or its connection, is gone already.</summary>
    public void Dispose() => Blocking.Result(_matches.RemoveAsync(_cookie, blocking: true));

    /// <inheritdoc cref="Dispose"/>
    public async ValueTask DisposeAsync() => await _matches.RemoveAsync(_cookie, blocking: false).ConfigureAwait(false);
}
