using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.State;

namespace Kdbus.Broker;

/// <summary>How the log names a client.</summary>
internal readonly record struct Culprit(Identity Identity, int ProcessId, Connection? Connection = null)
{
    public override string ToString() =>
        $"{Connection?.Id.ToString() ?? "a client"} (pid {ProcessId}, uid {Identity.EffectiveUser})";
}

/// <summary>Logs what a user has caused, within that user's <see cref="LogRateLimiter"/>.</summary>
internal static class UserLog
{
    /// <summary>Counts one line, and says whether it may be written.</summary>
    public static bool MayLogAbout(this BrokerRuntime runtime, Identity who)
    {
        bool isAllowed = runtime.Domain.AccountOf(who.User).Log.TryAddLine(runtime.Loop.Now, out long skipped);
        if (skipped > 0)
            runtime.Log.UserLinesSkipped(skipped, who.User.Value);
        return isAllowed;
    }

    /// <summary>Does nothing unless the refusal is for a limit on what a client may hold.</summary>
    public static void LogIfOverLimit(this BrokerRuntime runtime, Refusal refusal, Culprit who)
    {
        bool isConfigured = who.Connection is { Semantics.HasConfiguredLimits: true };
        if (LimitBehind(refusal, isConfigured) is string limit && runtime.TryReserveLogLine(who, limit))
            runtime.Log.RefusedClient($"{who}", $"{refusal.Explain()} ({limit})");
    }

    public static void LogIfOverLimit(this ClientSocket socket, Refusal refusal, Connection? connection) =>
        socket.Runtime.LogIfOverLimit(refusal, socket.AsCulprit(connection));

    public static bool TryReserveLogLine(this ClientSocket socket, string limit) =>
        socket.Runtime.TryReserveLogLine(socket.AsCulprit(null), limit);

    private static bool TryReserveLogLine(this BrokerRuntime runtime, Culprit who, string limit) =>
        runtime.Domain.AccountOf(who.Identity.User).Log.TryAddLimitLine(limit, runtime.Loop.Now);

    private static string? LimitBehind(Refusal refusal, bool isConfigured) => refusal switch
    {
        Refusal.TooManyBuses => nameof(Limits.BusesPerUser),
        Refusal.TooManyEndpoints => nameof(Limits.EndpointsPerUser),
        Refusal.TooManyConnections => $"{nameof(Limits.ConnectionsPerUser)} or {nameof(Limits.FurtherHandlesPerUser)}",
        Refusal.BusFull => "max_completed_connections",
        Refusal.PoolTooLarge => $"{nameof(Limits.PoolSize)} or {nameof(Limits.PoolBytesPerUser)}",
        Refusal.TooManyCalls => isConfigured ? "max_replies_per_connection" : nameof(Limits.CallsPerConnection),
        Refusal.TooManyNames => $"{nameof(Limits.NamesPerConnection)} or {nameof(Limits.NamesPerUser)}",
        Refusal.TooManyMatches => $"{nameof(Limits.MatchesPerConnection)} or {nameof(Limits.MatchBytesPerUser)}",
        Refusal.QueueBytesExceeded => "the quota",
        Refusal.QueueLengthExceeded => nameof(Limits.QueuedMessages),
        Refusal.QueuedDescriptorsExceeded => nameof(Limits.QueuedDescriptors),
        Refusal.QueuedMemfdsExceeded => $"{nameof(Limits.QueuedMemfds)} or {nameof(Limits.QueuedMemfdBytes)}",
        Refusal.HeldDescriptorsExceeded => nameof(Limits.HeldDescriptorsPerUser),
        Refusal.SocketQueuesFull => nameof(Limits.SocketQueueBytesPerUser),
        _ => null,
    };
}
