using System.Globalization;

namespace Kdbus;

/// <summary>The number that a bus gives a connection. A bus never gives one out twice.</summary>
/// <param name="Value">The number as it appears in messages.</param>
public readonly record struct ConnectionId(ulong Value)
{
    /// <summary>No connection: the sender of a notification, or the destination of a message addressed by name.</summary>
    public static ConnectionId None => default;

    /// <summary>The destination of a broadcast.</summary>
    public static ConnectionId Broadcast => new(ulong.MaxValue);

    /// <summary>In a match, stands for every connection.</summary>
    internal static ConnectionId Any => new(ulong.MaxValue);

    /// <summary>The D-Bus unique name of the connection, such as <c>:1.42</c>.</summary>
    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $":1.{Value}");
}
