using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Policy;

/// <summary>
/// Decides who may connect, own a name, talk to a peer and see it. The table of a custom endpoint always applies. Beyond that,
/// the bus has either a kdbus policy table or the rules of a configuration.
/// <para>
/// A table is checked against the thread that issued the command or, where there is none, against the identity that the
/// connection had at HELLO. The identity of a thread can be costly to learn, so it is asked for last.
/// </para>
/// </summary>
internal sealed class AccessPolicy(BusState bus)
{
    private readonly PolicyTable _table = new();

    /// <summary>The rules of the bus configuration, or null if the bus has none.</summary>
    public BusRules? Rules
    {
        get;
        set
        {
            field = value;
            bus.NotifyAccessChanged(null);
        }
    }

    public static bool MaySee(Connection connection, ISender? caller, ReadOnlySpan<byte> name) =>
        EndpointAllows(connection, caller, AccessLevel.See, name);

    public static bool MaySee(Connection connection, ISender? caller, Connection peer) =>
        connection.Policy.OfEndpoint is not PolicyTable table
        || AllowsAnyNameOf(table, IdentityOf(connection, caller), AccessLevel.See, peer);

    /// <summary>Whether a connection's endpoint lets it talk to the owner of a name, and so also see that name.</summary>
    public static bool MayTalkBy(Connection connection, ReadOnlySpan<byte> name) =>
        EndpointAllows(connection, null, AccessLevel.Talk, name);

    /// <summary>
    /// Whether the driver may reveal a peer's unique name to a connection. Beyond the peers that it may see, a connection knows
    /// itself and the bus, and learns when a peer leaves whose name it could see until then.
    /// </summary>
    public static bool MayKnowOf(Connection connection, Connection peer) =>
        MaySee(connection, null, peer) || peer == connection || peer.Semantics.IsExemptFromPolicy
        || Array.Exists(peer.Names.OwnedAtDisconnect, name => MaySee(connection, null, name));

    public bool MayConnect(Identity who) => Allows(who, [], Rules?.CheckConnect(who, bus.Settings.Creator.EffectiveUser));

    public bool MayOwn(Connection connection, ISender? caller, ReadOnlySpan<byte> name)
    {
        if ((bus.Driver is not null && name.SequenceEqual(DBusNames.Bus))
            || !EndpointAllows(connection, caller, AccessLevel.Own, name))
        {
            return false;
        }
        return Rules is BusRules rules
            ? Allows(connection.Identity, name, rules.CheckOwn(connection, name))
            : connection.IsPrivileged || _table.Allows(IdentityOf(connection, caller), AccessLevel.Own, name);
    }

    /// <summary>
    /// Whether a connection may talk to a peer, regardless of the message. <see cref="MayPass"/> checks each message.
    /// </summary>
    public bool MayTalk(Connection connection, ISender? caller, Connection peer)
    {
        if (connection.IsPrivileged || peer.Semantics.IsExemptFromPolicy)
            return true;
        Identity who = IdentityOf(connection, caller);
        if (connection.Policy.OfEndpoint is PolicyTable table && !AllowsAnyNameOf(table, who, AccessLevel.Talk, peer))
            return false;
        return Rules is not null || who.EffectiveUser == peer.Identity.User
            || AllowsAnyNameOf(_table, who, AccessLevel.Talk, peer);
    }

    /// <summary>
    /// Whether a connection may subscribe to a data stream. This is the right to talk, but only a grant for the stream's own name
    /// gives it, so that one publisher can have streams for different readers.
    /// </summary>
    public bool MaySubscribe(Connection subscriber, Connection publisher, ReadOnlySpan<byte> name) =>
        MayTalkBy(subscriber, name) && (Rules?.PassesStream(subscriber, publisher, name)
            ?? (subscriber.IsPrivileged || subscriber.Identity.EffectiveUser == publisher.Identity.User
                || _table.Allows(subscriber.Identity, AccessLevel.Talk, name)));

    /// <summary>Applies the rules of the configuration to one delivery, and reports a denial to the bus's observer.</summary>
    public bool MayPass(in Delivery delivery)
    {
        if (Rules?.Check(delivery) is not Denial denial)
            return true;
        bus.Observer?.OnDenied(delivery, denial);
        return false;
    }

    /// <summary>Whether a connection could replace its entries in the table without a name appearing twice.</summary>
    public bool CanUpload(Connection holder, List<PolicyEntry> entries) => _table.CanReplace(holder.Policy.Uploaded, entries);

    /// <summary>Replaces the entries that a connection has in the table.</summary>
    public void Upload(Connection holder, List<PolicyEntry> entries)
    {
        if (holder.Policy.Uploaded.Count + entries.Count == 0)
            return;
        _table.Replace(holder.Policy.Uploaded, entries);
        holder.Policy.Uploaded = entries;
        bus.NotifyAccessChanged(null);
    }

    private static bool AllowsAnyNameOf(PolicyTable table, Identity who, AccessLevel level, Connection owner)
    {
        foreach (NameClaim claim in owner.Names.Owned)
        {
            if (table.Allows(who, level, claim.Name.Text))
                return true;
        }
        return false;
    }

    private static bool EndpointAllows(Connection connection, ISender? caller, AccessLevel level, ReadOnlySpan<byte> name) =>
        connection.Policy.OfEndpoint?.Allows(IdentityOf(connection, caller), level, name) ?? true;

    private static Identity IdentityOf(Connection connection, ISender? caller) => caller?.Identity ?? connection.Identity;

    private bool Allows(Identity who, ReadOnlySpan<byte> name, Denial? denial)
    {
        if (denial is not null)
            bus.Observer?.OnDenied(who, name, denial.Value);
        return denial is null;
    }
}
