namespace Kdbus.Protocol.DBus;

internal static class DBusAuthentication
{
    /// <summary>Clients know our bus by these words, so they never change.</summary>
    public static ReadOnlySpan<byte> UnknownCommand => "ERROR \"Unknown command, or not expected now\"\r\n"u8;
}
