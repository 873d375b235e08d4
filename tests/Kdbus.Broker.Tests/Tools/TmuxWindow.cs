using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

/// <summary>A terminal of 140 by 20 that runs a script, on a tmux server of its own.</summary>
internal sealed class TmuxWindow : IDisposable
{
    private readonly string _socket;

    public TmuxWindow(Scratch scratch, string script)
    {
        _socket = scratch["tmux"];
        Run("new-session", "-d", "-x", "140", "-y", "20", "sh", "-c", script);
    }

    public string Run(params string[] command) =>
        TestProcess.OutputOf(["tmux", "-S", _socket, "-f", "/dev/null", .. command]);

    public void WaitFor(string pattern)
    {
        string screen = "";
        SpinWait.SpinUntil(() => Regex.IsMatch(screen = Run("capture-pane", "-p"), pattern), Patience.Limit);
        Assert.True(Regex.IsMatch(screen, pattern), $"No {pattern} on this screen:\n{screen}");
    }

    public void Dispose() => Run("kill-server");
}
