using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>Checks an address to listen on, as far as that is possible without trying it.</summary>
internal static class ListenAddress
{
    /// <summary>
    /// Parses a list of addresses, and returns those whose transport is supported. It warns of each of the others.
    /// </summary>
    public static List<DBusAddress> ParseSupported(string address, Action<string> warn)
    {
        ILookup<bool, DBusAddress> bySupport =
            DBusAddress.ParseList(address).ToLookup(choice => choice.Transport is "unix" or "systemd");
        foreach (DBusAddress choice in bySupport[false])
            warn($"the transport {choice.Transport} is not supported, only unix and systemd");
        return [.. bySupport[true]];
    }

    /// <summary>Returns the one parameter of a <c>unix:</c> address that says where the socket goes.</summary>
    public static (string Key, string Value) LocationOf(DBusAddress address)
    {
        string[] keys = [.. address.Parameters.Keys.Where(key => key is "path" or "abstract" or "dir" or "tmpdir" or "runtime")];
        if (keys is not [string key])
            throw new FormatException("a unix: address needs exactly one of path, abstract, dir, tmpdir and runtime");
        string value = address.Parameters[key];
        return key == "runtime" && value != "yes" ? throw new FormatException("runtime can only be \"yes\"") : (key, value);
    }
}
