namespace Kdbus.Benchmark.Workloads;

/// <summary>The service process of a <see cref="Workload"/>.</summary>
internal static class WorkloadService
{
    /// <summary>In the peer: reads its workload, and serves until the parent closes the socket.</summary>
    public static void Run()
    {
        Workload workload = PeerProcess.Parent.Read<Workload>();
        if (workload.Carrier == Carrier.Socket)
            SocketService.Serve(workload, ReportAllocations);
        else if (workload.IsAwaited)
            BusEcho.ServeAsync(workload, ReportAllocations).GetAwaiter().GetResult();
        else
            BusEcho.Serve(workload, ReportAllocations);
    }

    /// <summary>Starts to answer the parent, which takes the first answer as the sign that the service is ready.</summary>
    private static void ReportAllocations() => new Thread(() =>
    {
        PeerProcess.AnswerParent(() => GC.GetTotalAllocatedBytes(precise: true));
        Environment.Exit(0);
    })
    { IsBackground = true }.Start();
}
