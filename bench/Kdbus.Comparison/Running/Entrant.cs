using System.Runtime.InteropServices;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Running;

/// <summary>The time of each call of a turn, and the CPU time that all processes took for them, in microseconds.</summary>
internal sealed record TurnOutcome(float[] Calls, double Cpu);

/// <summary>A contender whose processes are running.</summary>
internal sealed class Entrant
{
    // The kernel books a thread's time when it stops running, so every thread gets this long to fall asleep.
    private static readonly TimeSpan Settling = TimeSpan.FromMilliseconds(3);

    private static readonly TimeSpan TurnTimeout = TimeSpan.FromSeconds(20);

    private readonly Stage _stage;
    private readonly Child _client;
    private readonly int[] _processIds;

    public Entrant(Contender contender, Stage stage)
    {
        (Contender, _stage) = (contender, stage);
        try
        {
            contender.StartBus(stage);
            Peer.Start(PeerRole.Service, contender, stage);
            _client = Peer.Start(PeerRole.Client, contender, stage);
            _processIds = [.. stage.ProcessIds];
        }
        catch (IOException error)
        {
            throw Failure(error);
        }
    }

    public Contender Contender { get; }

    public TurnOutcome Take(Turn turn)
    {
        try
        {
            double cpuBefore = SettledCpu();
            _client.Input.WriteValue(turn);
            Task<int> count = Task.Run(_client.Output.ReadValue<int>);
            if (Task.WaitAny([count], TurnTimeout) < 0)
                throw new IOException($"Calls of {turn.Size} bytes did not end within {TurnTimeout.TotalSeconds} s.");
            float[] calls = new float[count.GetAwaiter().GetResult()];
            double cpu = SettledCpu() - cpuBefore;
            _client.Input.WriteByte(0);
            _client.Output.ReadExactly(MemoryMarshal.AsBytes(calls.AsSpan()));
            return new TurnOutcome(calls, cpu);
        }
        catch (IOException error)
        {
            throw Failure(error);
        }
    }

    private double SettledCpu()
    {
        Thread.Sleep(Settling);
        return _processIds.Sum(Libc.CpuMicroseconds);
    }

    private IOException Failure(IOException error)
    {
        string cause = error is EndOfStreamException ? "A process ended early." : error.Message;
        return new IOException($"{Contender.Name}: {cause}\n{_stage.Stop()}".TrimEnd(), error);
    }
}
