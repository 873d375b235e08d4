using System.Text;

namespace Kdbus.Cli.Inspection;

/// <summary>Takes over the terminal until it is disposed, and turns keys and signals into one stream of events.</summary>
internal sealed class FullScreen : IDisposable
{
    public const char Quit = 'q';

    private const char Resized = '\f';

    // Switches to the alternate screen, hides the cursor and turns wrapping off.
    private const string Enter = "\e[?1049h\e[?25l\e[?7l";
    private const string Leave = "\e[?7h\e[?25h\e[?1049l";

    private static readonly Descriptor Input = new(0);
    private static readonly TimeSpan TimeToQuit = TimeSpan.FromSeconds(2);

    private readonly TerminalModes? _formerModes = new TerminalDevice(Input).Modes;
    private readonly Queue<char> _events = new();
    private readonly SignalHandlers _signals;

    public FullScreen()
    {
        _signals = new SignalHandlers(
            signal => Post(signal == UnixSignal.WindowChange ? Resized : Quit),
            UnixSignal.WindowChange, UnixSignal.Interrupt, UnixSignal.Terminate, UnixSignal.Quit, UnixSignal.HangUp);
        Write(Enter);
        if (_formerModes is not TerminalModes modes)
            return;
        new TerminalDevice(Input).SetModes(modes.ForSingleKeys());
        new Thread(ReadKeys) { Name = "kdbus keys", IsBackground = true }.Start();
    }

    /// <summary>Redraws the screen with these lines, which must fit on it.</summary>
    public static void Show(List<string> lines) => Write($"\e[H\e[K{string.Join("\r\n\e[K", lines)}{ClearBelow(lines.Count)}");

    /// <summary>Waits for the next key, and returns null when the time is up. A change of size arrives as Ctrl+L.</summary>
    public char? Wait(TimeSpan time)
    {
        lock (_events)
        {
            if (_events.Count == 0 && time > TimeSpan.Zero)
                Monitor.Wait(_events, time);
            return _events.TryDequeue(out char key) ? key : null;
        }
    }

    public void Dispose()
    {
        if (_formerModes is TerminalModes modes)
            new TerminalDevice(Input).SetModes(modes);
        Write(Leave);
        _signals.Dispose();
    }

    private static string ClearBelow(int lines) => lines < OutputDevice.Size.Rows ? "\r\n\e[J" : "";

    private static void Write(string text) => StandardOutput.Write(Encoding.UTF8.GetBytes(text));

    private void ReadKeys()
    {
        Span<byte> key = [0];
        while (key[0] != Quit)
        {
            if (Input.Poll(PollEvents.Readable, Timeout.Infinite) == PollEvents.None)
                continue;

            // Preset Quit, which stays in place at the end of input or after a failed read.
            key[0] = (byte)Quit;
            Input.Read(key);
            Post((char)key[0]);
        }
    }

    private void Post(char key)
    {
        // The main thread may be stuck waiting for a stalled broker, so force the exit if it takes too long.
        if (key == Quit)
            Watchdog.ExitAfter(TimeToQuit, 0, Dispose);
        lock (_events)
        {
            _events.Enqueue(key);
            Monitor.Pulse(_events);
        }
    }
}
