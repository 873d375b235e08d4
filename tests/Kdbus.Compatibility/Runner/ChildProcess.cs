using System.Diagnostics;
using System.Text;
using System.Threading.Channels;

namespace Kdbus.Compatibility;

/// <summary>A .NET program that the runner has started, with its output and its log.</summary>
internal sealed class ChildProcess : IDisposable
{
    private readonly Process _process;
    private readonly Channel<string> _output = Channel.CreateUnbounded<string>();
    private readonly Channel<string> _log = Channel.CreateUnbounded<string>();

    public ChildProcess(string role, string[] arguments)
    {
        Role = role;
        _process = Process.Start(new ProcessStartInfo(Environment.ProcessPath!, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        _process.OutputDataReceived += (_, line) => Keep(line.Data, _output);
        _process.ErrorDataReceived += (_, line) => Keep(line.Data, _log);
        _process.BeginOutputReadLine();
        _process.BeginErrorReadLine();
    }

    public string Role { get; }

    public ProcessId Id => new(_process.Id);

    public bool HasExited => _process.HasExited;

    public ChannelReader<string> Output => _output.Reader;

    public ChannelReader<string> Log => _log.Reader;

    /// <summary>Kills the process, and returns what has not been read of its log.</summary>
    public string EndAndCollectLog()
    {
        End();
        var text = new StringBuilder();
        while (Log.TryRead(out string? line))
            text.Append("    ").Append(Role).Append(": ").AppendLine(line);
        return text.ToString();
    }

    public void Dispose()
    {
        End();
        _process.Dispose();
    }

    private static void Keep(string? line, Channel<string> lines)
    {
        if (line is not null)
            lines.Writer.TryWrite(line);
    }

    private void End()
    {
        // With its children, since the client runs `kdbus info`.
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
    }
}
