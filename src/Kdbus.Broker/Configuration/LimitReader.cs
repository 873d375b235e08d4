using Kdbus.Core.Accounting;

namespace Kdbus.Broker.Configuration;

/// <summary>Reads <c>&lt;limit&gt;</c>.</summary>
internal static class LimitReader
{
    /// <summary>
    /// The cap on timeouts, in milliseconds: a century, which can still be turned into nanoseconds and added to the clock.
    /// </summary>
    public const long MaxTimeout = 100 * 365 * TimeSpan.MillisecondsPerDay;

    public static DBusLimits Apply(Element limit, DBusLimits old)
    {
        bool isValid = limit.Expect(Content.Text, "name");
        if (limit["name"] is not string name)
        {
            limit.Fail("<limit> needs the attribute name");
            return old;
        }
        long value = (isValid ? limit.ReadCount(name, limit.Text) : null) ?? -1;
        DBusLimits? changed = With(old, name, value, Math.Min(value, MaxTimeout));
        if (changed is null)
            limit.Fail($"there is no limit called \"{name}\"");
        return value < 0 ? old : changed ?? old;
    }

    private static DBusLimits? With(DBusLimits old, string name, long count, long time) => name switch
    {
        "max_incoming_unix_fds" => old with { MaxIncomingUnixFds = count },
        "max_outgoing_bytes" => old with { MaxOutgoingBytes = count },
        "max_outgoing_unix_fds" => old with { MaxOutgoingUnixFds = count },
        "max_message_size" => old with { MaxMessageSize = count },
        "max_message_unix_fds" => old with { MaxMessageUnixFds = count },
        "max_completed_connections" => old with { MaxCompletedConnections = count },
        "max_incomplete_connections" => old with { MaxIncompleteConnections = count },
        "max_connections_per_user" => old with { MaxConnectionsPerUser = count },
        "max_pending_service_starts" => old with { MaxPendingServiceStarts = count },
        "max_names_per_connection" => old with { MaxNamesPerConnection = count },
        "max_match_rules_per_connection" => old with { MaxMatchRulesPerConnection = count },
        "max_replies_per_connection" => old with { MaxRepliesPerConnection = count },
        "service_start_timeout" => old with { ServiceStartTimeout = time },
        "auth_timeout" => old with { AuthTimeout = time },
        "pending_fd_timeout" => old with { PendingFdTimeout = time },
        "reply_timeout" => old with { ReplyTimeout = time == 0 ? null : time },

        // Messages are routed as they come in, so there is no incoming queue. Nor are there containers.
        "max_incoming_bytes" or "max_containers" or "max_containers_per_user" or "max_container_metadata_bytes"
            or "max_connections_per_container" => old,
        _ => null,
    };
}
