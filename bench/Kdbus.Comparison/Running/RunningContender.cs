using System.Runtime.InteropServices;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Running;

/// <summary>The time of each call of a turn, and the CPU time that all processes took for them, in microseconds.</summary>
internal sealed record TurnOutcome(float[] Calls, double Cpu);

/// <summary>A contender whose processes are running.</summary>
internal sealed class RunningContender
{
    // The kernel books a thread's time when it stops running, so every thread gets this long to fall asleep.
    private static readonly TimeSpan Settling = TimeSpan.FromMilliseconds(3);

    private static readonly TimeSpan TurnTimeout = TimeSpan.FromSeconds(20);

    private readonly Workspace _workspace;
    private readonly StreamSocket _client;

    public RunningContender(Contender contender, Workspace workspace)
    {
        (Contender, _workspace) = (contender, workspace);
        try
        {
            contender.StartBus(workspace);
            EchoPeer.Start(EchoRole.Service, contender, workspace);
            _client = EchoPeer.Start(EchoRole.Client, contender, workspace).Socket;
        }
        catch (IOException error)
        {
            throw workspace.Fail(contender.Name, error);
        }
    }

    public Contender Contender { get; }

    /// <summary>Has the client make the calls of a turn.</summary>
    public TurnOutcome Take(Turn turn)
    {
        try
        {
            double cpuBefore = SettledCpu();
            _client.WriteValue(turn);
            if (!_client.WaitUntilReadable(TurnTimeout))
                throw new IOException($"Calls of {turn.Size} bytes did not end within {TurnTimeout.TotalSeconds} s.");
            float[] calls = new float[_client.Read<int>()];
            double cpu = SettledCpu() - cpuBefore;
            _client.WriteValue(true);
            _client.ReadExactly(MemoryMarshal.AsBytes(calls.AsSpan()));
            return new TurnOutcome(calls, cpu);
        }
        catch (IOException error)
        {
            throw _workspace.Fail(Contender.Name, error);
        }
    }

    private double SettledCpu()
    {
        Thread.Sleep(Settling);
        return _workspace.CpuMicroseconds();
    }
}
