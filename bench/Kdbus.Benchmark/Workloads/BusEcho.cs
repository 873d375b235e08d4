namespace Kdbus.Benchmark.Workloads;

/// <summary>Calls by name on the bus, written as in the README. An instance is a client's connection.</summary>
internal sealed class BusEcho(BusConnection bus) : IEchoConnection
{
    public static BusEcho Connect(Workload workload) => new(workload.IsAwaited
        ? BusConnection.ConnectAsync(options: workload.ClientOptions).AsTask().GetAwaiter().GetResult()
        : BusConnection.Connect(options: workload.ClientOptions));

    public static void Serve(Workload workload, Action onReady)
    {
        using var bus = BusConnection.Connect(options: workload.ServiceOptions);
        var handler = new Handler(workload);
        bus.AcquireName(Workload.ServiceName);
        onReady();
        foreach (Message call in bus.ReceiveAll())
            handler.Answer(call);
    }

    public static async Task ServeAsync(Workload workload, Action onReady)
    {
        await using BusConnection bus = await BusConnection.ConnectAsync(options: workload.ServiceOptions);
        var handler = new Handler(workload);
        await bus.AcquireNameAsync(Workload.ServiceName);
        onReady();
        await foreach (Message call in bus.ReceiveAllAsync())
            handler.Answer(call);
    }

    public void Run(CallLoop loop)
    {
        while (loop.WantsMore)
        {
            loop.Pause();
            using Message reply = bus.Call(Workload.ServiceName, loop.NextRequest());
            loop.Finish(reply.Payload);
        }
    }

    public async Task RunAsync(CallLoop loop)
    {
        while (loop.WantsMore)
        {
            await loop.PauseAsync();
            using Message reply = await bus.CallAsync(Workload.ServiceName, loop.NextRequest());
            loop.Finish(reply.Payload);
        }
    }

    public void Dispose() => bus.Dispose();

    private sealed class Handler(Workload workload)
    {
        private readonly PayloadPattern _pattern = new();
        private readonly uint _user = CurrentProcess.EffectiveUserId;
        private readonly ulong _workNanoseconds = (ulong)workload.HandlerTime.TotalNanoseconds;

        public void Answer(Message call)
        {
            if (workload.ReadsCredentials && call.Metadata.Credentials?.EffectiveUserId != _user)
                throw new IOException("A call came without the credentials of its sender.");
            if (_workNanoseconds > 0)
                Computation.Run(_workNanoseconds);
            if (workload.HasLargeRequests)
                _pattern.CheckNext(call.Payload);
            call.Reply(call.Payload[..PayloadPattern.SmallSize]);
        }
    }
}
