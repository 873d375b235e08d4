namespace Kdbus.Benchmark.Workloads;

/// <summary>
/// A client's connection to the echo service. It runs whole loops, because an <c>async</c> method for each call would add an
/// allocation that a program's own loop does not have.
/// </summary>
internal interface IEchoConnection : IDisposable
{
    void Run(CallLoop loop);

    Task RunAsync(CallLoop loop);
}
