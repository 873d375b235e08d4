namespace Kdbus.Core.Accounting;

/// <summary>The <c>&lt;limit&gt;</c>s of a bus configuration, with dbus-daemon's defaults. Times are in milliseconds.</summary>
internal sealed record DBusLimits
{
    /// <summary>The limits of a bus that has no configuration. They leave room for the programs of a desktop session.</summary>
    public static DBusLimits Unconfigured { get; } = new()
    {
        MaxOutgoingBytes = 1L << 30,
        MaxOutgoingUnixFds = 1024,
        MaxMessageSize = 128 << 20,
        MaxCompletedConnections = long.MaxValue,
        MaxNamesPerConnection = 50000,
        MaxMatchRulesPerConnection = 50000,
        MaxRepliesPerConnection = 50000,
    };

    public long MaxIncomingUnixFds { get; init; } = 64;
    public long MaxOutgoingBytes { get; init; } = 127 << 20;
    public long MaxOutgoingUnixFds { get; init; } = 64;
    public long MaxMessageSize { get; init; } = 32 << 20;
    public long MaxMessageUnixFds { get; init; } = 16;
    public long ServiceStartTimeout { get; init; } = 25000;
    public long AuthTimeout { get; init; } = 30000;
    public long PendingFdTimeout { get; init; } = 150000;
    public long MaxCompletedConnections { get; init; } = 2048;
    public long MaxIncompleteConnections { get; init; } = 64;
    public long MaxConnectionsPerUser { get; init; } = 256;
    public long MaxPendingServiceStarts { get; init; } = 512;
    public long MaxNamesPerConnection { get; init; } = 512;
    public long MaxMatchRulesPerConnection { get; init; } = 512;
    public long MaxRepliesPerConnection { get; init; } = 128;

    /// <summary>How long a call may stay open, or null if calls never time out.</summary>
    public long? ReplyTimeout { get; init; }

    /// <summary>Replaces the limits on one connection's names and calls, which mean the same in kdbus and in D-Bus.</summary>
    public Limits ApplyTo(Limits limits) =>
        limits with { NamesPerConnection = MaxNamesPerConnection, CallsPerConnection = MaxRepliesPerConnection };
}
