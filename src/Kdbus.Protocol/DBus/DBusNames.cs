using System.Buffers;
using System.Buffers.Text;
using System.Text.Unicode;

namespace Kdbus.Protocol.DBus;

/// <summary>The syntax of the names in a D-Bus header, and the link between unique names and connection IDs.</summary>
internal static class DBusNames
{
    public const int MaxUniqueNameLength = 24;

    private static readonly SearchValues<byte> MemberBytes =
        SearchValues.Create("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"u8);

    private static readonly SearchValues<byte> PathBytes =
        SearchValues.Create("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_/"u8);

    /// <summary>The name of the bus itself, and of its main interface.</summary>
    public static ReadOnlySpan<byte> Bus => "org.freedesktop.DBus"u8;

    public static ReadOnlySpan<byte> BusPath => "/org/freedesktop/DBus"u8;

    public static bool IsMember(ReadOnlySpan<byte> name) =>
        name.Length is > 0 and <= AbiLimits.NameLength && !char.IsAsciiDigit((char)name[0])
        && !name.ContainsAnyExcept(MemberBytes);

    /// <summary>Whether a name is a valid interface name. Error names have the same syntax.</summary>
    public static bool IsInterface(ReadOnlySpan<byte> name) => NameSyntax.IsWellKnownName(name) && !name.Contains((byte)'-');

    public static bool IsPath(ReadOnlySpan<byte> path) =>
        path.StartsWith((byte)'/') && !path.ContainsAnyExcept(PathBytes)
        && (path.Length == 1 || (path[^1] != '/' && path.IndexOf("//"u8) < 0));

    public static bool IsOwnable(ReadOnlySpan<byte> name) => NameSyntax.IsWellKnownName(name) && !name.SequenceEqual(Bus);

    public static bool IsBusName(ReadOnlySpan<byte> name) => IsUniqueName(name) || NameSyntax.IsWellKnownName(name);

    /// <summary>
    /// Whether a name is a valid unique name. Like dbus-daemon, and unlike the specification, this needs no dot.
    /// </summary>
    public static bool IsUniqueName(ReadOnlySpan<byte> name) =>
        name.StartsWith((byte)':') && name.Length <= AbiLimits.NameLength && NameSyntax.HasOnlyNameBytes(name[1..])
        && name[^1] != '.' && name.IndexOf(".."u8) < 0;

    /// <summary>Whether a name is the prefix itself, or lies below it.</summary>
    public static bool IsInNamespace(ReadOnlySpan<byte> name, ReadOnlySpan<byte> prefix, char separator) =>
        name.StartsWith(prefix) && (name.Length == prefix.Length || name[prefix.Length] == separator);

    /// <summary>
    /// Reads the connection ID in a unique name. Returns false for a name that no connection of this bus could have.
    /// </summary>
    public static bool TryParseId(ReadOnlySpan<byte> name, out ConnectionId id)
    {
        ulong value = 0;
        bool isOurs = name is [(byte)':', (byte)'1', (byte)'.', >= (byte)'1' and <= (byte)'9', ..]
            && Utf8Parser.TryParse(name[3..], out value, out int length) && length == name.Length - 3 && value != ulong.MaxValue;
        id = new ConnectionId(isOurs ? value : 0);
        return isOurs;
    }

    public static ReadOnlySpan<byte> Format(ConnectionId id, Span<byte> buffer) =>
        id == ConnectionId.None ? Bus : Utf8.TryWrite(buffer, $":1.{id.Value}", out int length) ? buffer[..length] : [];

    public static byte[] NameOf(ConnectionId id) => [.. Format(id, stackalloc byte[MaxUniqueNameLength])];
}
