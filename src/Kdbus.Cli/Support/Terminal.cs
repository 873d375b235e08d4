using Kdbus.Broker.Logging;
using Microsoft.Extensions.Logging;

namespace Kdbus.Cli;

/// <summary>
/// Writes messages and the broker's log to standard error. Unlike <see cref="Console"/>, it leaves the terminal's modes alone.
/// </summary>
internal sealed class Terminal : ILogger
{
    public static Terminal Log { get; } = new();

    /// <summary>Writes one line, in one write, so that it is not interleaved with a child's output.</summary>
    public static void WriteLine(string message) => StandardError.WriteLine(message);

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Information;

    public IDisposable? BeginScope<TState>(TState state) where TState : notnull => null;

    void ILogger.Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        WriteLine(formatter(state, exception));
}
