using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Logging;

/// <summary>Everything that the broker logs. The event IDs never change.</summary>
internal static partial class LogEvents
{
    [LoggerMessage(1, LogLevel.Warning, "Dropped {Client}: {Reason}")]
    public static partial void DroppedClient(this ILogger log, string client, string reason);

    [LoggerMessage(2, LogLevel.Warning, "{Failure}")]
    public static partial void NodeFailed(this ILogger log, string failure);

    [LoggerMessage(13, LogLevel.Warning, "{Path} was gone, and has been made again")]
    public static partial void NodeRestored(this ILogger log, string path);

    [LoggerMessage(3, LogLevel.Warning, "Cannot accept clients for now: {Reason}")]
    public static partial void AcceptPaused(this ILogger log, string reason);

    [LoggerMessage(4, LogLevel.Warning, "{Count} log lines were left out, because they came too fast")]
    public static partial void LinesSkipped(this ILogger log, long count);

    [LoggerMessage(5, LogLevel.Error, "Cannot serve process {ProcessId}: {Problem}")]
    public static partial void CannotServe(this ILogger log, int processId, string problem);

    [LoggerMessage(6, LogLevel.Warning, "Denied {Action}: {Cause}")]
    public static partial void Denied(this ILogger log, string action, string cause);

    [LoggerMessage(
        7, LogLevel.Warning, "{Client} is not reading: {Bytes} bytes wait for it, and what does not fit is refused or dropped")]
    public static partial void QueueFull(this ILogger log, string client, long bytes);

    [LoggerMessage(8, LogLevel.Warning, "Cannot activate {Name}: {Reason}")]
    public static partial void ActivationFailed(this ILogger log, string name, string reason);

    [LoggerMessage(9, LogLevel.Warning, "Refused {Client}: {Reason}")]
    public static partial void RefusedClient(this ILogger log, string client, string reason);

    [LoggerMessage(10, LogLevel.Error, "The packet filter threw, so a packet was dropped: {Reason}")]
    public static partial void FilterFailed(this ILogger log, string reason);

    [LoggerMessage(30, LogLevel.Warning, "{Count} log lines about uid {User} were left out, because they came too fast")]
    public static partial void UserLinesSkipped(this ILogger log, long count, uint user);
}
