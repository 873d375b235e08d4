using Kdbus.Broker.Processes;

namespace Kdbus.Cli;

/// <summary>What the commands that run a broker have in common.</summary>
internal static class BrokerOptions
{
    public static Option<string> Access { get; } = new("--access")
    {
        Description = "Who may connect to the bus besides its owner.",
        HelpName = "owner|group|world",
    };

    public static Option<bool> NoSpin { get; } = new("--no-spin")
    {
        Description = "Sleep at once when there is no work: less CPU time, more latency.",
    };

    public static BusBrokerOptions From(ParseResult arguments) => new()
    {
        Access = ParseAccess(arguments.GetValue(Access)),
        Spin = !arguments.GetValue(NoSpin),
        Logger = Terminal.Log,
        OwnsProcess = true,
    };

    /// <summary>
    /// Raises the soft limit on descriptors to the hard one. Each client costs a descriptor, and the usual soft limit exists only
    /// for the sake of select().
    /// </summary>
    public static void RaiseDescriptorLimit() => DescriptorLimits.RaiseToHardLimit();

    /// <summary>
    /// Parses <c>--access</c>. The library's parser would take any number for the enum, so a file mode such as 600 would be
    /// accepted and could open the bus to others.
    /// </summary>
    private static NodeAccess ParseAccess(string? word) => word?.ToLowerInvariant() switch
    {
        "owner" or null => NodeAccess.Owner,
        "group" => NodeAccess.Group,
        "world" => NodeAccess.World,
        _ => throw new IOException($"--access takes owner, group or world, not '{word}'"),
    };
}
