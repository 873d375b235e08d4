using Kdbus.Core.Accounting;

namespace Kdbus.Broker.Processes;

/// <summary>
/// The sending threads whose descriptors the broker keeps. They have a limit of their own for each account, so that using it up
/// costs only speed, and only that account's.
/// </summary>
internal sealed class KeptThreadTable
{
    public const int MaxPerUser = 128;

    // Threads that are in use keep their places. If more than the limit took turns, each would otherwise be gone before its next.
    private const ulong IdleNanoseconds = 1_000_000_000;

    private readonly Dictionary<Account, List<KeptThread>> _threads = [];
    private readonly bool _isSupported = CanReadIdsByPidfd();

    public KeptThread? Find(Account account, SocketPeer peer, int claimedId)
    {
        if (!_threads.TryGetValue(account, out List<KeptThread>? threads))
            return null;
        foreach (KeptThread thread in threads)
        {
            if (thread.Peer == peer && thread.ClaimedId == claimedId)
            {
                thread.LastUsed = Clock.Monotonic;
                return thread;
            }
        }
        return null;
    }

    /// <summary>Says whether the account may add a thread. At its limit, one of its idle threads is given up for that.</summary>
    public bool TryMakeRoom(Account account)
    {
        if (!HasRoom(account) && FindIdle(account) is KeptThread idle)
            Remove(account, idle);
        return _isSupported && HasRoom(account);
    }

    public void Add(Account account, KeptThread thread)
    {
        if (!_threads.TryGetValue(account, out List<KeptThread>? threads))
            _threads.Add(account, threads = []);
        threads.Add(thread);
        thread.LastUsed = Clock.Monotonic;
        account.KeptThreads.Add(1);
    }

    public void Remove(Account account, KeptThread thread)
    {
        List<KeptThread> threads = _threads[account];
        threads.Remove(thread);
        if (threads.Count == 0)
            _threads.Remove(account);
        account.KeptThreads.Remove(1);
        thread.Close();
    }

    public void RemoveAllOf(Account account, SocketPeer peer)
    {
        if (!_threads.TryGetValue(account, out List<KeptThread>? threads))
            return;
        for (int i = threads.Count - 1; i >= 0; i--)
        {
            if (threads[i].Peer == peer)
                Remove(account, threads[i]);
        }
    }

    private static bool HasRoom(Account account) => account.KeptThreads.HasRoomFor(1, MaxPerUser);

    private static bool CanReadIdsByPidfd()
    {
        bool canRead = !Pidfd.OpenThreadOnly(CurrentProcess.ThreadId, out Pidfd self).Failed && self.TryReadInfo(out _);
        self.Close();
        return canRead;
    }

    private KeptThread? FindIdle(Account account)
    {
        if (!_threads.TryGetValue(account, out List<KeptThread>? threads))
            return null;
        ulong now = Clock.Monotonic;
        foreach (KeptThread thread in threads)
        {
            if (now - thread.LastUsed >= IdleNanoseconds)
                return thread;
        }
        return null;
    }
}
