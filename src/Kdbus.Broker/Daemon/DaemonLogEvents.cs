using Kdbus.Broker.Configuration;
using Kdbus.Broker.Logging;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>The events that only a daemon logs. They share one range of IDs with <see cref="LogEvents"/>.</summary>
internal static partial class DaemonLogEvents
{
    [LoggerMessage(20, LogLevel.Warning, "{Origin}: {Cause}")]
    public static partial void ConfigurationProblem(this ILogger log, Origin origin, string cause);

    [LoggerMessage(21, LogLevel.Information, "Reloaded the configuration")]
    public static partial void Reloaded(this ILogger log);

    [LoggerMessage(22, LogLevel.Error, "Cannot reload the configuration, so the old one stays: {Cause}")]
    public static partial void ReloadFailed(this ILogger log, string cause);

    [LoggerMessage(23, LogLevel.Warning, "Changes to configuration files may go unnoticed until a reload: {Cause}")]
    public static partial void CannotWatch(this ILogger log, string cause);
}
