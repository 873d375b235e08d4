using Kdbus.Core.Collections;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.State;

// A message starts in one form, kdbus or D-Bus, and is converted to the other only if a receiver or a rule needs it.
internal sealed partial class Envelope
{
    /// <summary>Whether a socket peer or the driver sent it. If not, it started as a kdbus message.</summary>
    public bool StartedAsDBus { get; private set; }

    /// <summary>Whether conversion to the other form has been done or attempted.</summary>
    public bool IsConverted { get; private set; }

    /// <summary>The buffers in which the other form is built.</summary>
    public ConversionBuffers Buffers => field ??= new ConversionBuffers();

    /// <summary>The D-Bus form. It is null for a kdbus message that has not been converted.</summary>
    public DBusMessage? DBus { get; private set; }

    /// <summary>The buffer that holds the D-Bus body, if receivers may keep a reference to it.</summary>
    public SharedBuffer? DBusStorage { get; private set; }

    /// <summary>The D-Bus message type that policy uses. It is derived from the header if the payload is not D-Bus.</summary>
    public DBusMessageType DBusType => DBus?.Type ?? DBusEnvelopeRule.TypeOf(Header);

    /// <summary>
    /// Fills the envelope from a D-Bus message. A signal with a destination travels as a plain message, since D-Bus delivers it
    /// without a match.
    /// </summary>
    public void Begin(DBusMessage message, SharedBuffer? storage, Connection sender, ulong deadline)
    {
        bool isCall = message.Type == DBusMessageType.MethodCall && (message.Flags & DBusFlags.NoReplyExpected) == 0;
        bool isBroadcast = message.Destination.IsEmpty;
        _ = DBusNames.TryParseId(message.Destination, out ConnectionId destination);
        var header = new MessageHeader
        {
            Flags = (isCall ? MessageFlags.ExpectReply : 0) | (isBroadcast ? MessageFlags.Signal : 0)
                | ((message.Flags & DBusFlags.NoAutoStart) != 0 ? MessageFlags.NoAutoStart : 0),
            Destination = isBroadcast ? ConnectionId.Broadcast : destination,
            Source = sender.Id,
            PayloadType = PayloadType.DBus,
            Cookie = message.Serial,
            DeadlineOrReplyCookie = isCall ? deadline : message.IsReply ? message.ReplySerial : 0,
        };
        Begin(header, default, sender, sender.Account);
        (DBus, DBusStorage, StartedAsDBus) = (message, storage?.Share(), true);
    }

    public bool TryGetDestinationName(out ReadOnlySpan<byte> name)
    {
        if (StartedAsDBus)
            return !(name = DBus!.Destination.StartsWith((byte)':') ? [] : DBus.Destination).IsEmpty;
        bool isGiven = ItemReader.TryFind(Items, ItemType.DestinationName, out Item item);
        name = isGiven ? item.Text : [];
        return isGiven;
    }

    /// <summary>Gives a kdbus message its D-Bus form, which is null if its payload is no valid D-Bus message.</summary>
    public void SetDBusForm(DBusMessage? message, SharedBuffer? storage) =>
        (DBus, DBusStorage, IsConverted) = (message, storage, true);

    /// <summary>Gives a D-Bus message the items in <see cref="Buffers"/>.</summary>
    public void SetKdbusForm(int payloadAreaLength)
    {
        (_items, Buffers.Source, IsConverted) = (Buffers.Items.Bytes[..Buffers.Items.UnpaddedLength], DBus, true);
        SetPayload(Buffers, payloadAreaLength);
    }

    private void EndDBusForm()
    {
        DBusStorage?.Release();
        DBus?.Clear();
        (DBus, DBusStorage, StartedAsDBus, IsConverted) = (null, null, false, false);
    }
}
