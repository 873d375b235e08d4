using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;

namespace Kdbus.Comparison.Running;

/// <summary>A process with all three streams piped. Disposing it kills it and its descendants.</summary>
internal sealed class Child : IDisposable
{
    private readonly Process _process;
    private readonly Task<string> _errors;

    public Child(string[] command)
    {
        try
        {
            _process = Process.Start(new ProcessStartInfo(command[0], command[1..])
            {
                RedirectStandardInput = true,
                RedirectStandardOutput = true,
                RedirectStandardError = true,
            })!;
        }
        catch (Win32Exception error)
        {
            throw new IOException(error.Message, error);
        }
        _errors = Task.Factory.StartNew(_process.StandardError.ReadToEnd, TaskCreationOptions.LongRunning);
    }

    public Stream Input => _process.StandardInput.BaseStream;

    public Stream Output => _process.StandardOutput.BaseStream;

    public bool HasExited => _process.HasExited;

    /// <summary>Its own ID and those of its descendants.</summary>
    public IEnumerable<int> ProcessIds => Family(_process.Id);

    /// <summary>Kills it, and returns what it wrote to standard error.</summary>
    public string Stop()
    {
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
        return _errors.Wait(TimeSpan.FromSeconds(1)) ? _errors.Result : "";
    }

    public void Dispose()
    {
        Stop();
        _process.Dispose();
    }

    private static IEnumerable<int> Family(int processId) => File.ReadAllText($"/proc/{processId}/task/{processId}/children")
        .Split(' ', StringSplitOptions.RemoveEmptyEntries)
        .SelectMany(child => Family(int.Parse(child, CultureInfo.InvariantCulture)))
        .Prepend(processId);
}
