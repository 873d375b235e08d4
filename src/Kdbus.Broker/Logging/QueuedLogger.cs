using Kdbus.Broker.Loop;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Logging;

/// <summary>
/// Shields the loop from a logger that may block or throw. Lines are escaped, since they quote peers, and written by another
/// thread. Those that come too fast are counted and dropped.
/// </summary>
internal sealed class QueuedLogger(ILogger? target) : ILogger, IDisposable
{
    private const int MaxQueuedLines = 1024;
    private const int MaxPerSecond = 200;

    private readonly Queue<(LogLevel Level, EventId Id, string Text)> _lines = new();
    private Thread? _writer;
    private long _skipped;
    private long _second;
    private int _linesThisSecond;
    private bool _isClosed;

    public bool IsEnabled(LogLevel logLevel) => target?.IsEnabled(logLevel) ?? false;

    public IDisposable? BeginScope<TState>(TState state) where TState : notnull => null;

    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        lock (_lines)
        {
            long second = Environment.TickCount64 / 1000;
            (_linesThisSecond, _second) = (second == _second ? _linesThisSecond + 1 : 1, second);
            if (_lines.Count >= MaxQueuedLines || _linesThisSecond > MaxPerSecond)
            {
                if (_skipped++ == 0)
                    Monitor.Pulse(_lines);
                return;
            }

            _lines.Enqueue((logLevel, eventId, PeerText.Escape(formatter(state, exception))));
            Monitor.Pulse(_lines);
            _writer ??= HelperThread.TryStart("kdbus log", Write);
        }
    }

    /// <summary>Waits up to a second for the queued lines to be written.</summary>
    public void Dispose()
    {
        lock (_lines)
        {
            _isClosed = true;
            Monitor.Pulse(_lines);
        }
        _writer?.Join(TimeSpan.FromSeconds(1));
    }

    private void Write()
    {
        for (bool isDone = false; !isDone;)
        {
            bool hasLine;
            (LogLevel Level, EventId Id, string Text) line;
            long skipped;
            lock (_lines)
            {
                // A count of skipped lines goes out with the next line, or by itself if none comes for a second.
                for (bool isWoken = true; isWoken && _lines.Count == 0 && !_isClosed;)
                    isWoken = Monitor.Wait(_lines, _skipped > 0 ? 1000 : Timeout.Infinite);
                hasLine = _lines.TryDequeue(out line);
                isDone = _isClosed && !hasLine;
                (skipped, _skipped) = (_skipped, 0);
            }

            try
            {
                if (skipped > 0)
                    target!.LinesSkipped(skipped);
                if (hasLine)
                    target!.Log(line.Level, line.Id, line.Text, null, static (text, _) => text);
            }
            catch (Exception error) when (error is not OutOfMemoryException)
            {
                // The bus outlives its log, and there is nowhere else to say so.
            }
        }
    }
}
