using Kdbus.Benchmark.Workloads;
using static Kdbus.Benchmark.Shapes.Metric;

namespace Kdbus.Benchmark.Shapes;

/// <summary>
/// The ways in which programs make calls, each beside its rival. The awaited variant of a shape says <c>async</c> in its keys, so
/// that <c>--only awaited</c> selects one shape.
/// </summary>
internal static class CallShapes
{
    public static Workload Blocking => new(Carrier.Bus);

    public static Workload Awaited => Blocking with { IsAwaited = true };

    private static Workload Concurrent => Awaited with { LoopsPerConnection = 64 };

    public static ShapeGroup[] Groups() =>
    [
        new ShapeGroup(new Rounds(WarmUp: 0, Timed: 9), turnMilliseconds: 150)
            .CompareWithSockets("blocking", Blocking, Latency, Mean)
            .CompareWithSockets("awaited", Awaited, Latency, Mean)
            .Count("awaited", Awaited, ClientAllocation, ServiceAllocation)
            .CompareWithSockets("concurrent", Concurrent, TimePerCall, Percentile99, Longest)
            .Count("concurrent", Concurrent, ClientAllocation, ServiceAllocation)
            .CompareWithSockets("credentials", Blocking with { ReadsCredentials = true }, Latency),
        Payload("16kib", 16 << 10),
        Payload("256kib", 256 << 10),
        Payload("8mib", 8 << 20),
        Payload("64mib", 64 << 20),
        ManyClients("", Blocking),
        ManyClients("_async", Awaited),
        new ShapeGroup(new Rounds(WarmUp: 0, Timed: 5), turnMilliseconds: 300)
            .CompareWithSockets("paced", Blocking with { IsPaced = true }, Latency, Cpu)
            .CompareWithSockets("paced_async", Awaited with { IsPaced = true }, Latency, Cpu),
        new ShapeGroup(new Rounds(WarmUp: 0, Timed: 5), turnMilliseconds: 150)
            .Compare("idle_lanes", Blocking with { QuietConnections = 256 }, ("none", Blocking), Latency),
        new ShapeGroup(new Rounds(WarmUp: 0, Timed: 3), turnMilliseconds: 200)
            .Count("routed_async", Awaited with { HasLanesOff = true }, ClientAllocation, ServiceAllocation)
            .Count("routed_async64", Concurrent with { HasLanesOff = true }, ClientAllocation, ServiceAllocation)
            .Count("connections1", Awaited, Threads)
            .Count("connections200", Awaited with { Connections = 200 }, Threads),
    ];

    private static ShapeGroup Payload(string name, int size) =>
        new ShapeGroup(new Rounds(WarmUp: 0, Timed: 5), turnMilliseconds: 150)
            .CompareWithSockets($"payload_{name}", Blocking with { RequestSize = size }, Latency, Cpu);

    private static ShapeGroup ManyClients(string variant, Workload each)
    {
        (Workload few, Workload many) = (each with { Connections = 32 }, each with { Connections = 256 });
        return new ShapeGroup(new Rounds(WarmUp: 0, Timed: 5), turnMilliseconds: 300)
            .CompareWithSockets($"clients32{variant}", few, TimePerCall, Percentile99, Longest)
            .CompareWithSockets($"clients256{variant}", many, TimePerCall, Percentile99, Longest)
            .Divide($"clients256{variant}_over_32_ratio", TimePerCall, many, few);
    }
}
