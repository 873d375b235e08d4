namespace Kdbus.Protocol.DBus;

internal static class DBusAuthentication
{
    /// <summary>
    /// The reply to an unknown command. Clients recognise this broker by the exact text, so it must never change.
    /// </summary>
    public static ReadOnlySpan<byte> UnknownCommand => "ERROR \"Unknown command, or not expected now\"\r\n"u8;
}
