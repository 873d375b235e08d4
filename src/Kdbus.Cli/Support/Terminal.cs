using Kdbus.Broker.Logging;
using Microsoft.Extensions.Logging;

namespace Kdbus.Cli;

/// <summary>
/// Standard error, for complaints and for the broker's log. Unlike the console class it leaves the terminal's modes alone.
/// </summary>
internal sealed class Terminal : ILogger
{
    public static Terminal Log { get; } = new();

    /// <summary>Writes one line, in one write, so that it is not torn by a child's output.</summary>
    public static void Complain(string message) => StandardError.WriteLine(message);

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Information;

    public IDisposable? BeginScope<TState>(TState state) where TState : notnull => null;

    void ILogger.Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        Complain(formatter(state, exception));
}
