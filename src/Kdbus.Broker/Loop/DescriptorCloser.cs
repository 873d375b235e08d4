using System.Collections.Concurrent;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Loop;

/// <summary>
/// Closes descriptors that clients have passed, on threads other than the loop's. Whoever made a file decides how long its
/// close takes: a TCP socket lingers, and a FUSE file asks its server. A descriptor is charged to its sender until it is
/// closed.
/// </summary>
internal sealed class DescriptorCloser(EventLoop loop, Domain domain) : IDisposable
{
    // More than one, so that a slow close does not hold up the sender's others, and few, so that threads remain for other users.
    private const int ThreadsPerAccount = 4;
    private const int MaxThreads = 64;
    private const int ClosesPerReport = 32;

    private readonly Dictionary<Account, Backlog> _backlogs = [];
    private readonly BlockingCollection<Backlog> _jobs = [];
    private readonly List<Thread> _threads = [];
    private int _unfinishedJobs;

    private long BacklogLimit => domain.Limits.HeldDescriptorsPerUser + SocketIo.MaxDescriptors;

    /// <summary>
    /// Says whether so many closes are pending for an account that it must not pass more descriptors or open more nodes.
    /// </summary>
    public bool IsBacklogged(Account account) => account.ClosingDescriptors.IsOver(BacklogLimit);

    public void Close(Descriptor descriptor, Account sender)
    {
        // F_GET_SEALS succeeds only on memory-backed files, whose close cannot block. Beyond twice the limit the loop closes
        // the file itself, since the only alternative is to run out of descriptors.
        if (!Memfd.GetSeals(descriptor, out _).Failed || _jobs.IsAddingCompleted
            || !sender.ClosingDescriptors.HasRoomFor(1, 2 * BacklogLimit))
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

    /// <summary>
    /// Closes a Unix socket of the broker's. That also closes the descriptors in its queue, or in those of its unaccepted
    /// clients, so it may block as theirs do.
    /// </summary>
    public void CloseSocket(Descriptor socket, Account account)
    {
        if (socket.IsValid && UnixSocket.MayHoldDescriptors(socket))
            Close(socket, account);
        else
            socket.Close();
    }

    /// <summary>
    /// Waits up to a second for the pending closes, so that a hosted broker leaves nothing open unless a close hangs.
    /// </summary>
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
