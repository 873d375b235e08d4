using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>What can be said of an address to listen on without trying it.</summary>
internal static class ListenAddress
{
    /// <summary>The choices that have a transport of ours. Each of the others is warned about.</summary>
    public static List<DBusAddress> ChoicesIn(string address, Action<string> warn)
    {
        ILookup<bool, DBusAddress> bySupport =
            DBusAddress.ParseList(address).ToLookup(choice => choice.Transport is "unix" or "systemd");
        foreach (DBusAddress choice in bySupport[false])
            warn($"the transport {choice.Transport} is not supported, only unix and systemd");
        return [.. bySupport[true]];
    }

    /// <summary>The one parameter of a <c>unix:</c> address that says where the socket goes.</summary>
    public static (string Key, string Value) PlaceOf(DBusAddress address)
    {
        string[] keys = [.. address.Parameters.Keys.Where(key => key is "path" or "abstract" or "dir" or "tmpdir" or "runtime")];
        if (keys is not [string key])
            throw new FormatException("a unix: address needs exactly one of path, abstract, dir, tmpdir and runtime");
        string value = address.Parameters[key];
        return key == "runtime" && value != "yes" ? throw new FormatException("runtime can only be \"yes\"") : (key, value);
    }
}
