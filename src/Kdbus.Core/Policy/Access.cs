using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

/// <summary>
/// The questions that policy answers. A custom endpoint's table always applies; beyond it, the bus has either a kdbus table
/// or the rules of a configuration. For tables, a connection is judged by the caller of its command, or, where there is
/// none, by the identity it had at HELLO. The caller's identity may be costly to learn, so it is asked for last.
/// </summary>
internal static class Access
{
    public static bool MayConnect(Bus bus, Identity who) =>
        Allows(bus, who, [], bus.Rules?.CheckConnect(who, bus.Settings.Creator.EffectiveUser));

    public static bool MayOwn(Connection connection, ISender? caller, ReadOnlySpan<byte> name) =>
        (connection.Bus.Driver is null || !name.SequenceEqual(DBusNames.Bus))
        && EndpointAllows(connection, caller, AccessLevel.Own, name) && (connection.Bus.Rules is BusRules rules
            ? Allows(connection.Bus, connection.Identity, name, rules.CheckOwn(connection, name))
            : connection.IsPrivileged || connection.Bus.Policy.Allows(Who(connection, caller), AccessLevel.Own, name));

    /// <summary>The part of the answer that does not depend on the message. <see cref="MayPass"/> gives the rest.</summary>
    public static bool MayTalk(Connection connection, ISender? caller, Connection peer)
    {
        if (connection.IsPrivileged || peer.IsDriver)
            return true;
        Identity who = Who(connection, caller);
        return (connection.Endpoint.Policy?.Allows(who, AccessLevel.Talk, peer) ?? true)
            && (connection.Bus.Rules is not null || who.EffectiveUser == peer.Identity.User
                || connection.Bus.Policy.Allows(who, AccessLevel.Talk, peer));
    }

    public static bool MayPass(in Passage passage)
    {
        Bus bus = passage.Receiver.Bus;
        if (bus.Rules?.Check(passage) is not Denial denial)
            return true;
        bus.Observer?.OnDenied(passage, denial);
        return false;
    }

    public static bool MaySee(Connection connection, ISender? caller, ReadOnlySpan<byte> name) =>
        EndpointAllows(connection, caller, AccessLevel.See, name);

    public static bool MaySee(Connection connection, ISender? caller, Connection peer) =>
        connection.Endpoint.Policy?.Allows(Who(connection, caller), AccessLevel.See, peer) ?? true;

    /// <summary>
    /// Whether the driver may tell a connection of a peer's unique name. It also knows of itself and of the bus, and hears
    /// of the end of a peer whose name it could see until then.
    /// </summary>
    public static bool MayKnowOf(Connection connection, Connection peer) =>
        MaySee(connection, null, peer) || peer == connection || peer.IsDriver
        || Array.Exists(peer.LastNames, name => MaySee(connection, null, name));

    private static bool Allows(Bus bus, Identity who, ReadOnlySpan<byte> name, Denial? denial)
    {
        if (denial is not null)
            bus.Observer?.OnDenied(who, name, denial.Value);
        return denial is null;
    }

    private static bool EndpointAllows(Connection connection, ISender? caller, AccessLevel level, ReadOnlySpan<byte> name) =>
        connection.Endpoint.Policy?.Allows(Who(connection, caller), level, name) ?? true;

    private static Identity Who(Connection connection, ISender? caller) => caller?.Identity ?? connection.Identity;
}
