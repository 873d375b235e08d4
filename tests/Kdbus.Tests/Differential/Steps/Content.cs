using System.Globalization;
using System.Text;

namespace Kdbus.Tests.Differential;

internal enum Shape
{
    Bytes,
    Text,
    OnePart,
    TwoParts,
    WithZeroes,
    Memfd,
}

/// <summary>A rarer option of a send. The last two are mistakes, which must fail alike.</summary>
internal enum Extra
{
    None,
    Urgent,
    Unhurried,
    Descriptor,
    OwnType,
    DBusType,
    DroppedCallType,
    NoAutoStart,
    WaitForRoom,
    Signal,
    TypeZero,
    StrayReplyCookie,
}

/// <summary>The payload and the options of a message. A cookie of 0 lets the connection choose.</summary>
internal sealed record Content(int Size = 16, Shape Shape = Shape.Bytes, Extra Extra = Extra.None, ulong Cookie = 0)
{
    /// <summary>A payload starts with this many digits, by which a later step finds the call that it is to answer.</summary>
    public const int LabelLength = 4;

    public static int? LabelOf(ReadOnlySpan<byte> payload) =>
        payload.Length >= LabelLength && int.TryParse(payload[..LabelLength], out int label) ? label : null;

    public byte[] BytesFor(int label)
    {
        byte[] bytes = new byte[Math.Max(Size, LabelLength)];
        for (int i = 0; i < bytes.Length; i++)
            bytes[i] = (byte)('a' + ((label + i) % 23));
        Encoding.ASCII.GetBytes(label.ToString("D4", CultureInfo.InvariantCulture).AsSpan(0, LabelLength), bytes);
        return bytes[..Size];
    }

    public Payload PayloadFor(int label, World world)
    {
        byte[] bytes = BytesFor(label);
        return Shape switch
        {
            Shape.Bytes => bytes,
            Shape.Text => Encoding.ASCII.GetString(bytes),
            Shape.OnePart => PayloadPart.Bytes(bytes),
            Shape.TwoParts => new Payload(new PayloadPart[] { bytes[..(Size / 2)], bytes[(Size / 2)..] }),
            Shape.WithZeroes => new Payload(new PayloadPart[] { bytes, PayloadPart.Zeroes(11) }),
            _ => PayloadPart.Memfd(world.Own(SealedMemfd.Create(bytes))),
        };
    }

    public SendOptions OptionsIn(World world) => new()
    {
        Cookie = Cookie,
        Priority = Extra switch { Extra.Urgent => -5, Extra.Unhurried => 5, _ => 0 },
        Descriptors = Extra == Extra.Descriptor ? [world.Own(SealedMemfd.Create("passed"u8))] : null,
        PayloadType = Extra switch
        {
            Extra.OwnType => new PayloadType(7),
            Extra.DBusType => PayloadType.DBus,

            // Programs may agree on any type but 0, and so on the one by which a lane reports a dropped call.
            Extra.DroppedCallType => new PayloadType(0x4B64627573447270),
            Extra.TypeZero => new PayloadType(0),
            _ => null,
        },
        NoAutoStart = Extra == Extra.NoAutoStart,

        // One thread plays all peers, so nobody would make room in a full queue.
        WaitForRoom = Extra == Extra.WaitForRoom,
        Signal = Extra == Extra.Signal ? new Signal(nameof(Topics.Red)) : null,
        ReplyCookie = Extra == Extra.StrayReplyCookie ? 1ul : 0,
    };
}
