using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Logging;

/// <summary>Logs what a user has caused, within that user's <see cref="LogRateLimiter"/>.</summary>
internal sealed class UserLog(Domain domain, EventLoop loop, ILogger log)
{
    /// <summary>Counts one line against a user's allowance, and says whether it may be written.</summary>
    public bool TryReserveLogLine(Identity who)
    {
        bool isAllowed = domain.AccountOf(who.User).Log.TryAddLine(loop.Now, out long skipped);
        if (skipped > 0)
            log.UserLinesSkipped(skipped, who.User.Value);
        return isAllowed;
    }

    public void LogDropped(ClientInfo client, string reason)
    {
        if (TryReserveLogLine(client.Identity))
            log.DroppedClient($"{client}", reason);
    }

    public void LogQueueFull(ClientInfo client, long bytes)
    {
        if (TryReserveLogLine(client.Identity))
            log.QueueFull($"{client}", bytes);
    }

    /// <summary>Logs a refusal if its cause is a limit on what a client may hold.</summary>
    public void LogIfOverLimit(Refusal refusal, ClientInfo client)
    {
        bool isConfigured = client.Connection is { Semantics.HasConfiguredLimits: true };
        if (LimitBehind(refusal, isConfigured) is string limit && TryReserveLimitLine(client, limit))
            log.RefusedClient($"{client}", $"{refusal.Explain()} ({limit})");
    }

    /// <summary>Logs that a client has reached a limit, unless that limit was logged for its user a moment ago.</summary>
    public void LogOverLimit(ClientInfo client, string limit, string reason)
    {
        if (TryReserveLimitLine(client, limit))
            log.RefusedClient($"{client}", reason);
    }

    private bool TryReserveLimitLine(ClientInfo client, string limit) =>
        domain.AccountOf(client.Identity.User).Log.TryAddLimitLine(limit, loop.Now);

    private static string? LimitBehind(Refusal refusal, bool isConfigured) => refusal switch
    {
        Refusal.TooManyBuses => nameof(Limits.BusesPerUser),
        Refusal.TooManyEndpoints => nameof(Limits.EndpointsPerUser),
        Refusal.TooManyConnections => $"{nameof(Limits.ConnectionsPerUser)} or {nameof(Limits.FurtherHandlesPerUser)}",
        Refusal.TooManyStreams => nameof(Limits.StreamsPerUser),
        Refusal.StreamMemoryFull => nameof(Limits.StreamBytesPerUser),
        Refusal.TooManySubscriptions => nameof(Limits.SubscriptionsPerUser),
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
