using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.Busy;

/// <summary>
/// A new cgroup with a CPU quota, below this process's own. This process moves into it, so that those it starts see the quota
/// from their first instruction. It is removed on disposal, or when a signal ends the benchmark.
/// </summary>
internal sealed class CpuQuota : IDisposable
{
    private const int PeriodMicroseconds = 100_000;
    private const string Members = "cgroup.procs";
    private const string ChildControllers = "cgroup.subtree_control";

    private readonly Lock _removing = new();
    private readonly CpuCgroup _parent;
    private readonly CpuCgroup _child;
    private readonly PosixSignalRegistration[] _signals;
    private bool _hasEnabledController;

    /// <param name="parent">The cgroup of this process.</param>
    /// <param name="percent">The quota, as a percentage of one core.</param>
    public CpuQuota(CpuCgroup parent, int percent)
    {
        _parent = parent;
        _child = parent with { Folder = Path.Combine(parent.Folder, $"kdbus-bench-{Environment.ProcessId}") };
        _signals = Array.ConvertAll(
            [PosixSignal.SIGINT, PosixSignal.SIGTERM, PosixSignal.SIGHUP],
            signal => PosixSignalRegistration.Create(signal, _ => Remove()));
        try
        {
            Directory.CreateDirectory(_child.Folder);
            _child.Write(Members, $"{Environment.ProcessId}");
            SetQuota(PeriodMicroseconds * percent / 100);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public void Dispose()
    {
        Remove();
        Array.ForEach(_signals, signal => signal.Dispose());
    }

    private void SetQuota(int microseconds)
    {
        if (!_parent.IsVersion2)
        {
            _child.Write("cpu.cfs_period_us", $"{PeriodMicroseconds}");
            _child.Write("cpu.cfs_quota_us", $"{microseconds}");
            return;
        }

        if (!_parent.ReadWords(ChildControllers).Contains("cpu"))
        {
            // Below the root, the kernel allows this only if no other process is left in the parent.
            _parent.Write(ChildControllers, "+cpu");
            _hasEnabledController = true;
        }
        _child.Write("cpu.max", $"{microseconds} {PeriodMicroseconds}");
    }

    private void Remove()
    {
        lock (_removing)
        {
            if (!Directory.Exists(_child.Folder))
                return;
            if (_hasEnabledController)
                _parent.Write(ChildControllers, "-cpu");

            // After a signal, processes may still be starting or exiting, and either keeps the cgroup busy for a moment.
            if (!SpinWait.SpinUntil(TryEmptyAndDelete, TimeSpan.FromSeconds(5)))
                Console.Error.WriteLine($"kdbus bench: Cannot remove the cgroup {_child.Folder}.");
        }
    }

    private bool TryEmptyAndDelete()
    {
        try
        {
            foreach (string process in _child.ReadWords(Members))
                _parent.Write(Members, process);
            Directory.Delete(_child.Folder);
            return true;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }
}
