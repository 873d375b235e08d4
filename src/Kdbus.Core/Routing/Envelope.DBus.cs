using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

// A message starts in one form, kdbus or D-Bus, and gets the other only if somebody needs it.
internal sealed partial class Envelope
{
    private Crossing? _crossing;
    private bool _startedAsDBus;
    private bool _hasCrossed;

    /// <summary>Null for a kdbus message until <see cref="FindDBusForm"/> has found one.</summary>
    public DBusMessage? DBus { get; private set; }

    /// <summary>The buffer in which the D-Bus body lies, if it may be kept.</summary>
    public SharedBuffer? DBusStorage { get; private set; }

    /// <summary>What policy takes the message for, even if its payload is something else.</summary>
    public DBusMessageType DBusType => DBus?.Type ?? DBusEnvelopeRule.TypeOf(Header);

    /// <summary>A signal with a destination travels as a plain message, since D-Bus delivers it without a match.</summary>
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
        (DBus, DBusStorage, _startedAsDBus) = (message, storage?.Share(), true);
    }

    public bool TryGetDestinationName(out ReadOnlySpan<byte> name)
    {
        if (_startedAsDBus)
            return !(name = DBus!.Destination.StartsWith((byte)':') ? [] : DBus.Destination).IsEmpty;
        bool isGiven = ItemReader.TryFind(Items, ItemType.DestinationName, out Item item);
        name = isGiven ? item.Text : [];
        return isGiven;
    }

    /// <summary>Fixes the payload first, so that what is checked is what is delivered.</summary>
    public DBusMessage? FindDBusForm()
    {
        if (_startedAsDBus || _hasCrossed || Header.PayloadType != PayloadType.DBus || !TryFixPayload())
            return DBus;
        _hasCrossed = true;
        DBus = (_crossing ??= new()).ToDBus(this, FixedPayload.Span, out SharedBuffer? storage);
        DBusStorage = storage;
        return DBus;
    }

    public void EnsureItems()
    {
        if (!_startedAsDBus || _hasCrossed)
            return;
        _hasCrossed = true;
        _items = (_crossing ??= new()).ToItems(this, DBus!, asMemfd: false);
        SetPayload(_crossing, DBus!.Length);
    }

    /// <summary>
    /// Makes a D-Bus message fit for a pool, by moving it to a memfd if it would take much of its sender's share.
    /// </summary>
    public Refusal FitTo(Pool pool)
    {
        if (!_startedAsDBus)
            return Refusal.None;
        if (DBus!.UnixFds > AbiLimits.DescriptorsPerMessage)
            return Refusal.TooManyDescriptors;
        EnsureItems();
        if (PayloadAreaLength > Math.Min(DBusEnvelopeRule.LargestVec, pool.Size / 12) && !TryMoveToMemfd())
            return Refusal.OutOfResources;
        return Files is { Memfds.Count: > 0, IsOverLimit: true } ? Refusal.HeldDescriptorsExceeded : Refusal.None;
    }

    private bool TryMoveToMemfd()
    {
        Domain domain = Sender!.Bus.Domain;
        if (domain.Host.CreateMemfd(DBus!.Header.Span, DBus.Body.Span) is not FileToken memfd)
            return false;
        (Files ??= FileSet.Create(domain, Account!)).AddMemfd(memfd, (ulong)DBus.Length);
        _items = _crossing!.ToItems(this, DBus, asMemfd: true);
        SetPayload(_crossing, DBus.Length % 8);
        return true;
    }

    private void EndDBusForm()
    {
        DBusStorage?.Release();
        DBus?.Clear();
        (DBus, DBusStorage, _startedAsDBus, _hasCrossed) = (null, null, false, false);
    }
}
