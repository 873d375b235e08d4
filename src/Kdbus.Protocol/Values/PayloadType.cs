namespace Kdbus;

/// <summary>Says how a payload is to be read. Programs may agree on any value but 0.</summary>
/// <param name="Value">The number as it appears in messages.</param>
public readonly record struct PayloadType(ulong Value)
{
    /// <summary>A notification, made by the bus itself.</summary>
    internal static PayloadType Notification => default;

    /// <summary>A D-Bus message.</summary>
    public static PayloadType DBus => new(0x4442757344427573);

    /// <summary>Bytes whose meaning the peers agree on.</summary>
    public static PayloadType Raw => new(0x4B64627573526177);
}
