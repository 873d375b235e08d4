namespace Kdbus.Broker.Tests.Faults;

/// <summary><c>make soak</c> runs the tests of this namespace, and the differential ones, at their full size.</summary>
internal static class Soak
{
    public static bool IsOn { get; } = Environment.GetEnvironmentVariable("KDBUS_SOAK") == "1";

    public static int Seed { get; } = int.Parse(Environment.GetEnvironmentVariable("KDBUS_SOAK_SEED") ?? "1", null);
}
