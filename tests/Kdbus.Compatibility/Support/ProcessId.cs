using System.ComponentModel;
using System.Globalization;
using System.Reflection;
using System.Runtime.InteropServices;

namespace Kdbus.Compatibility;

/// <summary>A process of the check, seen from outside.</summary>
internal readonly partial record struct ProcessId(int Value)
{
    private enum UnixSignal
    {
        Continue = 18,
        Stop = 19,
    }

    /// <summary>Runs the action while every thread of the process is stopped.</summary>
    public void WhileStopped(Action action)
    {
        try
        {
            Send(UnixSignal.Stop);
            string threads = $"/proc/{this}/task";
            SpinWait.SpinUntil(() => Directory.GetDirectories(threads).All(IsAtRest));
            action();
        }
        finally
        {
            Send(UnixSignal.Continue);
        }
    }

    /// <summary>The product's assemblies that the process has mapped.</summary>
    public AssemblyName[] LoadedAssemblies() =>
    [
        .. File.ReadLines($"/proc/{this}/maps")
            .Where(line => line.EndsWith(".dll", StringComparison.Ordinal))
            .Select(line => line[line.IndexOf('/')..])
            .Where(path => Path.GetFileName(path).Split('.') is ["Kdbus", not "Compatibility", ..])
            .Distinct()
            .Select(AssemblyName.GetAssemblyName),
    ];

    public override string ToString() => Value.ToString(CultureInfo.InvariantCulture);

    private static bool IsAtRest(string thread)
    {
        try
        {
            string status = File.ReadAllText($"{thread}/status");
            return status.Contains("State:\tT") || status.Contains("State:\tZ");
        }
        catch (IOException)
        {
            // The thread ended after it was listed.
            return true;
        }
    }

    [LibraryImport("libc", EntryPoint = "kill", SetLastError = true)]
    private static partial int Kill(int process, UnixSignal signal);

    private void Send(UnixSignal signal)
    {
        if (Kill(Value, signal) != 0)
            throw new Win32Exception();
    }
}
