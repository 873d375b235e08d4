using System.Globalization;

namespace Kdbus;

/// <summary>Where a message goes. A string or a <see cref="ConnectionId"/> converts to one.</summary>
/// <param name="Id">The receiver, or <see cref="ConnectionId.None"/> for whoever owns the name.</param>
/// <param name="Name">A well-known name. Given with an ID, the message is sent only if that connection owns it.</param>
public readonly record struct Destination(ConnectionId Id, string? Name = null)
{
    private const string UniquePrefix = ":1.";

    /// <summary>Every connection with a match for the signal.</summary>
    public static Destination Broadcast => new(ConnectionId.Broadcast);

    /// <summary>The connection with this ID.</summary>
    public static implicit operator Destination(ConnectionId id) => new(id);

    /// <summary>The owner of a well-known name, or the connection with a unique name such as <c>:1.42</c>.</summary>
    public static implicit operator Destination(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        return name.StartsWith(UniquePrefix, StringComparison.Ordinal)
            && ulong.TryParse(name.AsSpan(UniquePrefix.Length), NumberStyles.None, CultureInfo.InvariantCulture, out ulong id)
                ? new Destination(new ConnectionId(id))
                : new Destination(ConnectionId.None, name);
    }

    /// <summary>The name if there is one, and otherwise the unique name of the connection.</summary>
    public override string ToString() => Name ?? (Id == ConnectionId.Broadcast ? "all subscribers" : Id.ToString());
}
