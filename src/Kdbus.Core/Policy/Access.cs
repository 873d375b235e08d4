namespace Kdbus.Core;

/// <summary>
/// The questions that policy answers. A connection is judged by the caller of its command, or, where there is none, by the
/// identity it had at HELLO. The caller's identity may be costly to learn, so it is asked for last.
/// </summary>
internal static class Access
{
    public static bool MayOwn(Connection connection, ICaller? caller, ReadOnlySpan<byte> name) =>
        EndpointAllows(connection, caller, AccessLevel.Own, name)
        && (connection.IsPrivileged || connection.Bus.Policy.Allows(Who(connection, caller), AccessLevel.Own, name));

    public static bool MayTalk(Connection connection, ICaller? caller, Connection peer)
    {
        if (connection.IsPrivileged)
            return true;
        Identity who = Who(connection, caller);
        return (connection.Endpoint.Policy?.Allows(who, AccessLevel.Talk, peer) ?? true)
            && (who.EffectiveUser == peer.Identity.User || connection.Bus.Policy.Allows(who, AccessLevel.Talk, peer));
    }

    public static bool MaySee(Connection connection, ICaller? caller, ReadOnlySpan<byte> name) =>
        EndpointAllows(connection, caller, AccessLevel.See, name);

    public static bool MaySee(Connection connection, ICaller? caller, Connection peer) =>
        connection.Endpoint.Policy?.Allows(Who(connection, caller), AccessLevel.See, peer) ?? true;

    private static bool EndpointAllows(Connection connection, ICaller? caller, AccessLevel level, ReadOnlySpan<byte> name) =>
        connection.Endpoint.Policy?.Allows(Who(connection, caller), level, name) ?? true;

    private static Identity Who(Connection connection, ICaller? caller) => caller?.Identity ?? connection.Identity;
}
