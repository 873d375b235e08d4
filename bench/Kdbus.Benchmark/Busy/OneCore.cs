using System.Diagnostics;

namespace Kdbus.Benchmark.Busy;

/// <summary>Confines the main thread, and so the processes that it starts, to the first core that it may use.</summary>
internal sealed class OneCore : IDisposable
{
    private readonly Process _self = Process.GetCurrentProcess();
    private readonly nint _allowed;

    public OneCore()
    {
        _allowed = _self.ProcessorAffinity;
        if (_allowed == 0)
            throw new IOException("This process may use none of the first 64 cores");
        _self.ProcessorAffinity = _allowed & -_allowed;
    }

    public void Dispose()
    {
        _self.ProcessorAffinity = _allowed;
        _self.Dispose();
    }
}
