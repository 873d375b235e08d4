namespace Kdbus.Broker.Tests;

/// <summary>What it takes to start processes as other users and in new namespaces.</summary>
internal static class RootOnly
{
    public const uint OtherUser = 54321;
    public const uint OtherGroup = 54322;

    public static string SkipReason => Environment.IsPrivilegedProcess ? null : "Needs root";

    public static string NamespaceSkipReason { get; } =
        SkipReason ?? (CanUnshare() ? null : "Needs the right to make namespaces");

    /// <summary>The start of a command line that runs the rest as the other user.</summary>
    public static string[] AsOtherUser(string groups = "--clear-groups") =>
        ["setpriv", $"--reuid={OtherUser}", $"--regid={OtherGroup}", groups];

    private static bool CanUnshare()
    {
        using var probe =
            new TestProcess([.. AsOtherUser(), "unshare", "--map-root-user", "--pid", "--fork", "--mount-proc", "true"]);
        return probe.WaitForExit() == 0;
    }
}

public sealed class RootFactAttribute : FactAttribute
{
    public RootFactAttribute() => Skip = RootOnly.SkipReason;
}

public sealed class RootTheoryAttribute : TheoryAttribute
{
    public RootTheoryAttribute() => Skip = RootOnly.SkipReason;
}

public sealed class NamespaceFactAttribute : FactAttribute
{
    public NamespaceFactAttribute() => Skip = RootOnly.NamespaceSkipReason;
}
