using Kdbus.Broker.Logging;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>Logs to standard error, the system log, or both. Writing may block.</summary>
internal sealed class DaemonLog : ILogger
{
    private LogTargets _targets = LogTargets.StandardError;

    public void WriteTo(LogTargets targets)
    {
        if (targets.HasFlag(LogTargets.Syslog))
            Syslog.Open("kdbus");
        _targets = targets;
    }

    /// <summary>Logs why the daemon cannot start. This also goes to standard error, for whoever tried to start it.</summary>
    public void ReportFailure(string cause) => Write(_targets | LogTargets.StandardError, SyslogSeverity.Error, cause);

    public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Information;

    public IDisposable? BeginScope<TState>(TState state) where TState : notnull => null;

    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        SyslogSeverity severity = logLevel switch
        {
            >= LogLevel.Error => SyslogSeverity.Error,
            LogLevel.Warning => SyslogSeverity.Warning,
            _ => SyslogSeverity.Information,
        };
        Write(_targets, severity, formatter(state, exception));
    }

    private static void Write(LogTargets targets, SyslogSeverity severity, string line)
    {
        if (targets.HasFlag(LogTargets.StandardError))
            StandardError.WriteLine(line);
        if (targets.HasFlag(LogTargets.Syslog))
            Syslog.Write(severity, PeerText.Escape(line));
    }
}
