using Kdbus.Benchmark.DataStreams;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Benchmark.Probes;

/// <summary>Measures frames on a bare mapping that another process shares: the baseline of data streams.</summary>
internal sealed class SharedFrameProbes : IDisposable
{
    private readonly DisposableStack _parts = new();
    private readonly SampleExchange _exchange;

    public SharedFrameProbes()
    {
        using SafeFileHandle file = SharedMappingLink.CreateFile(SampleExchange.FrameSize);
        SharedMappingLink link = _parts.Add(SharedMappingLink.OfClient(file));
        PeerProcess service = _parts.Add(BenchPeer.Start(PeerRole.SharedFrameService));
        service.Socket.WriteValue((Environment.ProcessId, (int)file.DangerousGetHandle()));
        _exchange = new SampleExchange(link, service.Socket);
    }

    /// <summary>In the peer: maps the parent's file, and answers frames.</summary>
    public static void Serve()
    {
        (int parent, int descriptor) = PeerProcess.Parent.Read<(int, int)>();
        using SafeFileHandle file = File.OpenHandle($"/proc/{parent}/fd/{descriptor}", access: FileAccess.ReadWrite);
        using var link = SharedMappingLink.OfService(file);
        SampleExchange.Serve(link, PeerProcess.Parent);
    }

    public double RoundTrip() => _exchange.Microseconds(SampleExchange.FrameSize);

    public void Dispose() => _parts.Dispose();
}
