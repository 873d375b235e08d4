namespace Kdbus.Broker.Tests;

/// <summary>Runs the commands of the page on replacing dbus-daemon.</summary>
public sealed class ReplacingDaemonTests : ConfinementToolTest
{
    private const string Page = "replacing-dbus-daemon.md";

    [Theory]
    [InlineData("kdbus run")]
    [InlineData("dbus-run-session")]
    [InlineData("--fork")]
    public void Example_ForAContainer_GivesABusOfOurs(string word)
    {
        // No other bus can make a sandbox.
        string example = ExamplesIn(Page).Single(block => block.Contains(word)).Replace("busctl", "kdbus sandbox -- busctl");
        Assert.Contains("org.freedesktop.DBus", OutputOf($"trap 'kill $(cat bus.pid) || true' EXIT\n{example}\ntrap - EXIT"));
    }

    [Fact]
    public void Example_OfChecking_PassesTheDistributionsFiles() => Assert.Matches(
        "(?s)session.conf: 0 errors.*system.conf: 0 errors",
        OutputOf(ExamplesIn(Page).Single(example => example.Contains("kdbus check"))));
}
