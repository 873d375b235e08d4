using System.Collections.Concurrent;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Loop;

/// <summary>
/// Closes what clients have passed, on other threads than the loop's. Whoever made a file decides how long its close takes: a
/// TCP socket lingers, a FUSE file asks its server. A descriptor is charged to its sender until it is gone.
/// </summary>
internal sealed class Closer(EventLoop loop, Domain domain) : IDisposable
{
    // More than one, so that a slow close does not hold up the sender's others, and few, so that threads remain for other users.
    private const int ThreadsPerAccount = 4;
    private const int MaxThreads = 64;
    private const int ClosesPerReport = 32;

    private readonly Dictionary<Account, Backlog> _backlogs = [];
    private readonly BlockingCollection<Backlog> _jobs = [];
    private readonly List<Thread> _threads = [];
    private int _unfinishedJobs;

    private long SwampedAbove => domain.Limits.HeldDescriptorsPerUser + SocketIo.MaxDescriptors;

    /// <summary>Whether so many closes are pending that the account must be given no way to add to them.</summary>
    public bool IsSwampedBy(Account account) => account.ClosingDescriptors.IsOver(SwampedAbove);

    public void Close(Descriptor descriptor, Account sender)
    {
        // Only files in memory know of seals. Past the bound, waiting here is all that is left but to run out of descriptors.
        if (!Memfd.GetSeals(descriptor, out _).Failed || _jobs.IsAddingCompleted
            || !sender.ClosingDescriptors.HasRoomFor(1, 2 * SwampedAbove))
        {
            descriptor.Close();
            return;
        }

        if (!_backlogs.TryGetValue(sender, out Backlog? backlog))
            _backlogs.Add(sender, backlog = new Backlog(sender));
        backlog.Charge(1);
        backlog.Waiting.Enqueue(descriptor);
        if (backlog.Jobs < ThreadsPerAccount)
            StartJob(backlog);
    }

    /// <summary>Closing a Unix socket of ours closes what waits in its queue, or in those of its unaccepted clients.</summary>
    public void CloseSocket(Descriptor socket, Account payer)
    {
        if (socket.IsValid && UnixSocket.MayHoldDescriptors(socket))
            Close(socket, payer);
        else
            socket.Close();
    }

    /// <summary>Waits a moment, so that a broker inside a program leaves nothing open there unless a close hangs.</summary>
    public void Dispose()
    {
        foreach (Backlog backlog in _backlogs.Values)
            StartJob(backlog);
        _jobs.CompleteAdding();
        long deadline = Environment.TickCount64 + 1000;
        foreach (Thread thread in _threads)
            thread.Join((int)Math.Max(0, deadline - Environment.TickCount64));
    }

    private void StartJob(Backlog backlog)
    {
        backlog.Jobs++;
        _jobs.Add(backlog);
        if (++_unfinishedJobs <= _threads.Count || _threads.Count == MaxThreads)
            return;

        // Without a new thread the job waits for one that is busy, or for the next attempt.
        if (HelperThread.TryStart("kdbus closer", Work) is Thread thread)
            _threads.Add(thread);
    }

    // The only method that runs off the loop's thread.
    private void Work()
    {
        foreach (Backlog backlog in _jobs.GetConsumingEnumerable())
        {
            for (bool isLast = false; !isLast;)
            {
                int closed = 0;
                for (; closed < ClosesPerReport && backlog.Waiting.TryDequeue(out Descriptor descriptor); closed++)
                    descriptor.Close();
                bool endsJob = isLast = closed < ClosesPerReport;
                loop.Post(() => OnClosed(backlog, closed, endsJob));
            }
        }
    }

    private void OnClosed(Backlog backlog, int count, bool endsJob)
    {
        backlog.Charge(-count);
        if (!endsJob)
            return;
        backlog.Jobs--;
        _unfinishedJobs--;
        if (!backlog.Waiting.IsEmpty)
            StartJob(backlog);
        else if (backlog.Jobs == 0)
            _backlogs.Remove(backlog.Account);
    }

    private sealed class Backlog(Account account)
    {
        public Account Account => account;

        public ConcurrentQueue<Descriptor> Waiting { get; } = new();

        public int Jobs { get; set; }

        public void Charge(int count)
        {
            account.ClosingDescriptors.Add(count);
            account.HeldDescriptors.Add(count);
        }
    }
}
