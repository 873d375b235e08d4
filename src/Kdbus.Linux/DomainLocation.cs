namespace Kdbus.Linux;

/// <summary>The default paths at which the broker and its clients find each other.</summary>
internal static class DomainLocation
{
    public const string Variable = "KDBUS_DOMAIN";
    public const string ControlNode = "control";
    public const string DefaultEndpoint = "bus";

    public static string UserBusName => $"{CurrentProcess.EffectiveUserId}-user";

    /// <summary>
    /// The domain used when no environment variable names one. Any user could have made this directory, so both sides check that
    /// it is this user's own.
    /// </summary>
    public static string Fallback => $"/tmp/kdbus-{CurrentProcess.EffectiveUserId}";

    public static string Default =>
        Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } domain ? domain
        : Environment.GetEnvironmentVariable("XDG_RUNTIME_DIR") is { Length: > 0 } runtime ? Path.Combine(runtime, "kdbus")
        : Fallback;

    /// <summary>Whether a path is inside <see cref="Fallback"/>, where any user could have made it.</summary>
    public static bool IsInFallback(string path) => path.StartsWith(Fallback + '/', StringComparison.Ordinal);

    public static string UserBusIn(string domain) => Path.Combine(domain, UserBusName, DefaultEndpoint);
}
