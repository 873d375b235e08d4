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

    /// <summary>Each client costs a descriptor, and the usual soft limit is only there for the sake of select().</summary>
    public static void RaiseDescriptorLimit() => DescriptorLimits.RaiseToHardLimit();

    /// <summary>The parser would take any number for the enum, and a file mode such as 600 would open the bus.</summary>
    private static NodeAccess ParseAccess(string? word) => word?.ToLowerInvariant() switch
    {
        "owner" or null => NodeAccess.Owner,
        "group" => NodeAccess.Group,
        "world" => NodeAccess.World,
        _ => throw new IOException($"--access takes owner, group or world, not '{word}'"),
    };
}
