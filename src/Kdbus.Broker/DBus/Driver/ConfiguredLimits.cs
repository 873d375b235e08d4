using Kdbus.Core.Accounting;

namespace Kdbus.Broker.DBus.Driver;

/// <summary>Derives the limits of a domain, which hold for every transport, from those of a D-Bus configuration.</summary>
internal static class ConfiguredLimits
{
    private static readonly Limits Defaults = new();

    public static Limits Apply(DBusLimits configured, Limits current)
    {
        long maxDescriptors = Math.Max(Defaults.HeldDescriptorsPerUser, (long)(CurrentProcess.DescriptorLimit.Soft / 2));
        return configured.ApplyTo(current) with
        {
            ConnectionsPerUser = Math.Min(configured.MaxConnectionsPerUser, int.MaxValue),
            FurtherHandlesPerUser = Math.Min(configured.MaxIncompleteConnections, int.MaxValue),
            HeldDescriptorsPerUser = Math.Clamp(configured.MaxIncomingUnixFds, Defaults.HeldDescriptorsPerUser, maxDescriptors),
            NamesPerUser = Math.Max(Defaults.NamesPerUser, configured.MaxNamesPerConnection),
            SocketQueueBytesPerUser =
                Math.Max(Defaults.SocketQueueBytesPerUser, 4 * Math.Min(configured.MaxOutgoingBytes, long.MaxValue / 8)),
        };
    }
}
