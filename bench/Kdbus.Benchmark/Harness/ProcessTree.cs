using System.Globalization;

namespace Kdbus.Benchmark.Harness;

/// <summary>A process that a benchmark has started, together with its descendants, and what they use.</summary>
internal sealed class ProcessTree : IDisposable
{
    private readonly ChildProcess _root;
    private ExitStatus? _status;

    /// <summary>Starts a program. <paramref name="domain"/> becomes its default kdbus domain.</summary>
    public ProcessTree(string[] command, ReadOnlySpan<(Descriptor Ours, int Theirs)> descriptors, string? domain = null)
    {
        Dictionary<string, string> environment = OsText.CopyEnvironment();
        if (domain is not null)
            environment[DomainLocation.Variable] = domain;
        ChildProcess.Start(command, environment, descriptors, out ChildProcess? root).OrThrow($"start {command[0]}");
        _root = root!;
    }

    public bool HasExited => _root.Pidfd.HasExited;

    /// <summary>The number of threads of the first process.</summary>
    public int Threads => Directory.GetDirectories($"/proc/{_root.Id}/task").Length;

    /// <summary>The user and system time that the processes have used so far.</summary>
    public double CpuMicroseconds() => WithDescendants(_root.Id).Sum(
        id => Clock.CpuTimeOf(id) / 1e3 ?? throw new IOException($"Cannot read the CPU time of process {id}: it has ended."));

    /// <summary>Adds up a line of <c>/proc/PID/status</c>, such as <c>RssAnon</c>, over the processes.</summary>
    public double Kibibytes(string field) => WithDescendants(_root.Id).Sum(id => double.Parse(
        File.ReadLines($"/proc/{id}/status").First(line => line.StartsWith($"{field}:", StringComparison.Ordinal))
            .AsSpan()[(field.Length + 1)..^"kB".Length],
        CultureInfo.InvariantCulture));

    public ExitStatus WaitForExit() => _status ??= _root.WaitForExit();

    /// <summary>Kills the processes, and waits until the first has ended.</summary>
    public void Kill()
    {
        // Once the root has been waited for, its ID may belong to a stranger.
        if (_status is not null)
            return;
        foreach (int id in WithDescendants(_root.Id).ToArray())
        {
            if (Pidfd.Open(id, out Pidfd process).Failed)
                continue;
            process.Send(UnixSignal.Kill);
            process.Close();
        }
        WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _root.Dispose();
    }

    private static IEnumerable<int> WithDescendants(int id) => ChildrenOf(id).SelectMany(WithDescendants).Prepend(id);

    private static int[] ChildrenOf(int id)
    {
        try
        {
            string[] children = File.ReadAllText($"/proc/{id}/task/{id}/children")
                .Split(' ', StringSplitOptions.RemoveEmptyEntries);
            return Array.ConvertAll(children, child => int.Parse(child, CultureInfo.InvariantCulture));
        }
        catch (IOException)
        {
            // The process has ended since its parent listed it.
            return [];
        }
    }
}
