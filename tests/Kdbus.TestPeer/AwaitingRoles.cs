using System.Globalization;
using Kdbus.Polling;

namespace Kdbus.TestPeer;

/// <summary>Awaits calls to a service of its own, in a process where nothing else allocates or starts threads.</summary>
internal sealed class AwaitingRoles
{
    private static readonly byte[] Request = new byte[64];

    private readonly string _busPath;
    private readonly BusConnection _service;
    private readonly List<Task> _receivers = [];

    public AwaitingRoles(string busPath)
    {
        (_busPath, _service) = (busPath, BusConnection.Connect(busPath));
        _receivers.Add(ServeAsync(_service));
    }

    public string Play(string[] order) => order switch
    {
        ["allocate-on-lane", string loops] => Allocate(lanes: true, Parse(loops)),
        ["allocate-through-broker", string loops] => Allocate(lanes: false, Parse(loops)),
        ["threads", string connections] => CountThreads(Parse(connections)),
        ["block"] => BlockThePollerAsync().Result,
        _ => throw new ArgumentException($"Unknown order: {order[0]}"),
    };

    private static int Parse(string number) => int.Parse(number, CultureInfo.InvariantCulture);

    private static async Task ServeAsync(BusConnection bus)
    {
        await foreach (Message call in bus.ReceiveAllAsync())
            call.Reply(call.Payload);
    }

    private async Task CallAsync(BusConnection bus, int count)
    {
        for (int i = 0; i < count; i++)
            (await bus.CallAsync(_service.Id, Request)).Dispose();
    }

    private BusConnection ConnectWithLane()
    {
        var bus = BusConnection.Connect(_busPath, new() { PoolSize = 1 << 20 });
        while (!Array.Exists(bus.Lanes.Active, lane => lane.IsOpen))
            CallAsync(bus, 1).Wait();
        return bus;
    }

    /// <summary>Gives the whole bytes for each call, in the median of some rounds. No object is smaller than 24.</summary>
    private string Allocate(bool lanes, int loops)
    {
        const int Rounds = 5;
        int callsPerLoop = Math.Max((lanes ? 8000 : 2000) / loops, 500);
        using BusConnection bus = lanes ? ConnectWithLane() : BusConnection.Connect(_busPath, new() { Lanes = false });
        long[] bytes = new long[Rounds];
        for (int round = 0; round < Rounds; round++)
        {
            long before = GC.GetTotalAllocatedBytes(precise: true);
            Task.WaitAll(Enumerable.Range(0, loops).Select(_ => CallAsync(bus, callsPerLoop)));
            bytes[round] = (GC.GetTotalAllocatedBytes(precise: true) - before) / (callsPerLoop * loops);
        }
        return $"{bytes.Order().ElementAt(Rounds / 2)}";
    }

    /// <summary>Counts the threads that are not the runtime's, while that many more connections wait on their lanes.</summary>
    private string CountThreads(int connections)
    {
        for (int i = 0; i < connections; i++)
            _receivers.Add(ServeAsync(ConnectWithLane()));
        return string.Join(' ', Directory.GetDirectories("/proc/self/task").Select(NameOf).Where(IsOurs).Order());

        static bool IsOurs(string name) => name.Length > 0 && !name.StartsWith(".NET", StringComparison.Ordinal);

        static string NameOf(string thread)
        {
            try
            {
                return File.ReadAllText($"{thread}/comm").TrimEnd();
            }
            catch (IOException)
            {
                return "";
            }
        }
    }

    /// <summary>Blocks in a continuation that the poller runs, until calls that only the poller knew of have ended.</summary>
    private async Task<string> BlockThePollerAsync()
    {
        using BusConnection bus = ConnectWithLane();
        for (int blocked = 0; blocked < 5;)
        {
            Task others = Task.WhenAll(Enumerable.Range(0, 8).Select(_ => CallAsync(bus, 10)));
            await CallAsync(bus, 1);
            if (PollingRun.IsOnThisThread || Environment.ProcessorCount == 1)
                blocked++;
            Task.WaitAll(others, CallAsync(bus, 1));
            await CallAsync(bus, 300);
        }
        return "ok";
    }
}
