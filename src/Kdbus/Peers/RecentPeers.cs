using System.Diagnostics.CodeAnalysis;

namespace Kdbus.Peers;

/// <summary>
/// Remembers a value for at least the <paramref name="capacity"/> peers that were used last, and for at most twice as many.
/// When the newer of two tables is full, the older is emptied and takes its place. The caller must lock.
/// </summary>
internal sealed class RecentPeers<T>(int capacity)
{
    private Dictionary<ConnectionId, T> _newer = [];
    private Dictionary<ConnectionId, T> _older = [];

    public bool TryGet(ConnectionId peer, [MaybeNullWhen(false)] out T value)
    {
        if (_newer.TryGetValue(peer, out value))
            return true;
        if (!_older.Remove(peer, out value))
            return false;
        Set(peer, value);
        return true;
    }

    public void Set(ConnectionId peer, T value)
    {
        if (_newer.Count == capacity && !_newer.ContainsKey(peer))
        {
            (_newer, _older) = (_older, _newer);
            _newer.Clear();
        }
        _newer[peer] = value;
    }
}
