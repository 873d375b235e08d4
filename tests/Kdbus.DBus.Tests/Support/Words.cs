namespace Kdbus.DBus.Tests;

/// <summary>The names and numbers that most tests use, and the messages they start from.</summary>
internal static class Words
{
    public const string Driver = "org.freedesktop.DBus";
    public const string DriverPath = "/org/freedesktop/DBus";
    public const string Service = "org.example.Service";
    public const string OtherService = "org.example.Other";
    public const string Face = "org.example.Face";
    public const string Place = "/org/example/Place";

    public const uint AllowReplacement = 1;
    public const uint ReplaceExisting = 2;
    public const uint DoNotQueue = 4;

    public static Wire Call(string destination, string member = "Do", params object[] arguments) =>
        Signal(member, arguments) with { Kind = Kind.Call, Destination = destination };

    public static Wire Signal(string member = "Changed", params object[] arguments) =>
        new() { Kind = Kind.Signal, Path = Place, Interface = Face, Member = member, Arguments = arguments };

    /// <summary>The method may start with the last words of an interface, as in <c>Peer.Ping</c>.</summary>
    public static Wire DriverCall(string method, params object[] arguments)
    {
        string full = $"{Driver}.{method}";
        int dot = full.LastIndexOf('.');
        return Call(Driver, full[(dot + 1)..], arguments) with { Path = DriverPath, Interface = full[..dot] };
    }
}
