using System.Text;
using Kdbus.Core.Names;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.AfBus;

/// <summary>
/// The built-in packet filter of an AF_BUS bus that carries D-Bus. It keeps the master's rules in the match index of the
/// underlying bus, and records in that bus's registry the names that the master announces with NameAcquired and NameLost. It
/// changes no packet, and trusts no sender field.
/// </summary>
internal sealed class DBusPacketFilter(Bus bus)
{
    private readonly DBusMessage _message = new();

    // The name change that the current packet announces. It is recorded once the packet has been delivered.
    private (PacketSocket Client, byte[] Name, bool IsAcquired)? _announcement;
    private Connection? _addressee;
    private bool _isAddressed;

    public Refusal AddRule(PacketSocket client, ReadOnlySpan<byte> text)
    {
        if (ParseRule(text) is not DBusMatchRule rule)
            return Refusal.BadMatchRule;
        if (bus.DBusMatches.Add(client.Connection, rule, text.Length) != Refusal.None)
            return Refusal.TooManyRules;
        client.IsKnownToFilter = true;
        return Refusal.None;
    }

    /// <summary>Removes a match rule of a client. It is no error if no rule equals the given one.</summary>
    public Refusal RemoveRule(PacketSocket client, ReadOnlySpan<byte> text)
    {
        if (!client.IsKnownToFilter)
            return Refusal.NothingRecorded;
        if (ParseRule(text) is DBusMatchRule rule)
            bus.DBusMatches.Remove(client.Connection, rule);
        return Refusal.None;
    }

    public Refusal Forget(PacketSocket client)
    {
        if (!client.IsKnownToFilter)
            return Refusal.NothingRecorded;
        bus.DBusMatches.RemoveAll(client.Connection);
        bus.Names.ReleaseAll(client.Connection);
        (client.Connection.UniqueName, client.IsKnownToFilter) = ([], false);
        return Refusal.None;
    }

    /// <summary>
    /// Parses a packet and finds the rules that it passes, in preparation for <see cref="Accepts"/>. The caller must clear the
    /// bus's receiver set afterwards.
    /// </summary>
    public Refusal Read(Envelope packet, PacketSocket sender, PacketSocket? main, bool hasOtherCopies)
    {
        (_announcement, _addressee) = (null, null);
        if (sender.Role == SocketRole.Accepted)
            return main is { Role: SocketRole.Client } && TryParse(packet, sender) ? ReadAnnouncement(main) : Refusal.None;
        if (!hasOtherCopies || !TryParse(packet, sender))
            return Refusal.None;

        _isAddressed = !_message.Destination.IsEmpty;
        _addressee = bus.Names.OwnerOf(_message.Destination);
        bus.DBusMatches.OfPeers.Find(_message, sender.Connection, _addressee, bus.Receivers);
        return Refusal.None;
    }

    /// <summary>Whether a client that is not the main recipient gets a copy.</summary>
    public bool Accepts(PacketSocket client) =>
        client.Connection == _addressee || (bus.Receivers.Contains(client.Connection) && (!_isAddressed || client.Eavesdrops));

    public void OnDelivered()
    {
        if (_announcement is not (PacketSocket client, byte[] name, bool isAcquired))
            return;

        // Keep UniqueName in step with the registry: the rule index finds rules for a unique sender by that one name.
        if (bus.Names.OwnerOf(name) is Connection owner && (isAcquired || owner == client.Connection))
        {
            bus.Names.Release(owner, name);
            if (name.AsSpan().SequenceEqual(owner.UniqueName))
                owner.UniqueName = [];
        }
        if (!isAcquired)
            return;
        bus.Names.Acquire(client.Connection, name, NameFlags.None, NameRules.DBus, out _);
        client.IsKnownToFilter = true;
        if (name[0] == ':')
            client.Connection.UniqueName = name;
    }

    private static DBusMatchRule? ParseRule(ReadOnlySpan<byte> text) =>
        text.Length <= DBusMatchSyntax.MaxRuleLength
        && DBusMatchSyntax.Parse(Encoding.UTF8.GetString(text), out DBusMatchRule rule) is null
            ? rule
            : null;

    private bool TryParse(Envelope packet, PacketSocket sender)
    {
        ReadOnlyMemory<byte> bytes = packet.CapturedPayload;
        if (DBusParser.Parse(bytes.Span, out DBusFields fields, out int bodyStart) is not null
            || fields.Type > DBusMessageType.Signal)
        {
            return false;
        }
        fields.Sender = sender.Connection.UniqueName;
        _message.Set(fields, bytes[bodyStart..]);
        return true;
    }

    private Refusal ReadAnnouncement(PacketSocket client)
    {
        bool isAcquired = _message.Member.SequenceEqual("NameAcquired"u8);
        if (_message.Type != DBusMessageType.Signal || !_message.Interface.SequenceEqual(DBusNames.Bus)
            || !(isAcquired || _message.Member.SequenceEqual("NameLost"u8))
            || _message.Arguments.TextAt(0, out _) is not { Length: > 0 and <= AbiLimits.NameLength } name)
        {
            return Refusal.None;
        }
        _announcement = (client, [.. name], isAcquired);
        return isAcquired && !bus.Names.HasRoomFor(client.Connection, name) ? Refusal.TooManyNames : Refusal.None;
    }
}
