namespace Kdbus.Linux;

/// <summary>Where the broker and its clients meet when nobody says otherwise.</summary>
internal static class DomainLocation
{
    public const string Variable = "KDBUS_DOMAIN";
    public const string ControlNode = "control";
    public const string DefaultEndpoint = "bus";

    public static string UserBusName => $"{CurrentProcess.EffectiveUserId}-user";

    /// <summary>The last resort. Anyone could have made it, so both sides check that it is this user's own.</summary>
    public static string Fallback => $"/tmp/kdbus-{CurrentProcess.EffectiveUserId}";

    public static string Default =>
        Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } domain ? domain
        : Environment.GetEnvironmentVariable("XDG_RUNTIME_DIR") is { Length: > 0 } runtime ? Path.Combine(runtime, "kdbus")
        : Fallback;

    /// <summary>Any user could have made such a path.</summary>
    public static bool IsInFallback(string path) => path.StartsWith(Fallback + '/', StringComparison.Ordinal);

    public static string UserBusIn(string domain) => Path.Combine(domain, UserBusName, DefaultEndpoint);
}
