namespace Kdbus.Benchmark.Workloads;

/// <summary>The client process of a <see cref="Workload"/>. Its parent tells it which phase to enter.</summary>
internal sealed class WorkloadClient : IDisposable
{
    private static readonly TimeSpan MinLeadIn = TimeSpan.FromMilliseconds(20);

    // A loop that the others starve must not hold up the run. It shows as a long wait.
    private static readonly TimeSpan MaxLeadIn = TimeSpan.FromSeconds(1);

    private readonly Workload _workload;
    private readonly TurnControl _control;
    private readonly IEchoConnection[] _connections;
    private readonly CallLoop[] _loops;
    private Task _running = Task.CompletedTask;
    private ulong _startTime;
    private long _startAllocated;

    private WorkloadClient(Workload workload)
    {
        (_workload, _control) = (workload, new TurnControl(workload.Loops));
        _connections = [.. Enumerable.Range(0, workload.Connections).Select(
            _ => workload.Carrier == Carrier.Bus ? BusEcho.Connect(workload) : SocketService.Connect(workload))];
        _loops = [.. Enumerable.Range(0, workload.Loops).Select(
            i => new CallLoop(i, _control, workload.IsPaced, workload.RequestSize))];
    }

    /// <summary>In the peer: reads its workload, and then phases. The answer to each is empty, unless it ends a turn.</summary>
    public static void Run()
    {
        using var client = new WorkloadClient(PeerProcess.Parent.Read<Workload>());
        while (PeerProcess.Parent.TryRead(out Phase phase))
            PeerProcess.Parent.WriteValue(client.Enter(phase));
    }

    public void Dispose()
    {
        _control.Phase = Phase.Stopped;
        _running.GetAwaiter().GetResult();
        Array.ForEach(_connections, connection => connection.Dispose());
        _control.Dispose();
    }

    private TurnResult Enter(Phase phase)
    {
        switch (phase)
        {
            case Phase.WarmUp:
                StartLoops(phase);
                _running.GetAwaiter().GetResult();
                return default;
            case Phase.LeadIn:
                StartLoops(phase);
                _control.ColdLoops.Wait(MaxLeadIn);
                Thread.Sleep(MinLeadIn);
                return default;
            case Phase.Timed:
                (_startAllocated, _startTime) = (GC.GetTotalAllocatedBytes(precise: true), Clock.Monotonic);
                _control.Phase = phase;
                return default;
            default:
                return Stop();
        }
    }

    private void StartLoops(Phase phase)
    {
        _control.ColdLoops.Reset();
        _control.Phase = phase;
        Array.ForEach(_loops, loop => loop.Reset());
        Task[] tasks = Array.ConvertAll(_loops, Start);
        Array.ForEach(tasks, PeerFailure.ExitOn);
        _running = Task.WhenAll(tasks);
        if (_workload is { IsPaced: true, IsAwaited: true })
            _running = _control.BeatUntil(_running);
    }

    private Task Start(CallLoop loop)
    {
        IEchoConnection connection = _connections[loop.Index % _connections.Length];
        return _workload.IsAwaited
            ? Task.Run(() => connection.RunAsync(loop))
            : Task.Factory.StartNew(() => connection.Run(loop), TaskCreationOptions.LongRunning);
    }

    private TurnResult Stop()
    {
        _control.Phase = Phase.Stopped;
        ulong elapsed = Clock.Monotonic - _startTime;
        long allocated = GC.GetTotalAllocatedBytes(precise: true) - _startAllocated;
        _running.GetAwaiter().GetResult();

        var times = new LatencyHistogram();
        Array.ForEach(_loops, loop => loop.Times.MoveTo(times));
        return new TurnResult
        {
            Calls = times.Count,
            Elapsed = elapsed / 1e3,
            Median = times.Percentile(50) / 1e3,
            Percentile99 = times.Percentile(99) / 1e3,
            Longest = times.Longest / 1e3,
            ClientAllocatedBytes = allocated,
        };
    }
}
