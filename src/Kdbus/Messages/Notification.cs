using System.Text;

namespace Kdbus;

/// <summary>Something that the bus itself reports. Those about connections and names need a <see cref="MatchRule"/>.</summary>
public abstract record Notification
{
    private protected Notification()
    {
    }

    internal static Notification? Parse(ReadOnlySpan<byte> items, ulong replyCookie)
    {
        var reader = new ItemReader(items);
        if (!reader.MoveNext())
            return null;
        Item item = reader.Current;
        return item.Type switch
        {
            ItemType.IdAdd => new ConnectionAdded(item.As<IdChange>().Id, ConnectionKinds.Of(item.As<IdChange>().Flags)),
            ItemType.IdRemove => new ConnectionRemoved(item.As<IdChange>().Id, ConnectionKinds.Of(item.As<IdChange>().Flags)),
            ItemType.NameAdd => new NameAdded(NameIn(item), Owner(item.As<NameChange>().New)),
            ItemType.NameRemove => new NameRemoved(NameIn(item), Owner(item.As<NameChange>().Old)),
            ItemType.NameChange =>
                new NameChanged(NameIn(item), Owner(item.As<NameChange>().Old), Owner(item.As<NameChange>().New)),
            ItemType.ReplyTimeout => new ReplyTimedOut(replyCookie),
            ItemType.ReplyDead => new ReplyDead(replyCookie),
            ItemType.StreamOpen => new StreamOpened(StreamIn(item), item.As<ConnectionId>()),
            ItemType.StreamClose => new StreamClosed(StreamIn(item), item.As<ConnectionId>()),
            _ => null,
        };
    }

    private static string NameIn(Item item) => Encoding.UTF8.GetString(item.Text[NameChange.Length..]);

    private static string StreamIn(Item item) => Encoding.UTF8.GetString(item.Text[sizeof(ulong)..]);

    private static NameOwner Owner(IdChange side) => new(side.Id, (NameFlags)side.Flags);
}

/// <summary>A connection that holds, or held, a name.</summary>
/// <param name="Id">The connection.</param>
/// <param name="Flags">How it holds the name.</param>
public readonly record struct NameOwner(ConnectionId Id, NameFlags Flags);

/// <summary>A connection has joined the bus.</summary>
/// <param name="Id">The connection.</param>
/// <param name="Kind">Its kind.</param>
public sealed record ConnectionAdded(ConnectionId Id, ConnectionKind Kind) : Notification;

/// <summary>A connection has left the bus.</summary>
/// <param name="Id">The connection.</param>
/// <param name="Kind">Its kind.</param>
public sealed record ConnectionRemoved(ConnectionId Id, ConnectionKind Kind) : Notification;

/// <summary>A name that nobody held has an owner.</summary>
/// <param name="Name">The well-known name.</param>
/// <param name="Owner">Who holds it now.</param>
public sealed record NameAdded(string Name, NameOwner Owner) : Notification;

/// <summary>A name has ceased to exist.</summary>
/// <param name="Name">The well-known name.</param>
/// <param name="OldOwner">Who held it last.</param>
public sealed record NameRemoved(string Name, NameOwner OldOwner) : Notification;

/// <summary>A name has passed from one connection to another, either of which may be its activator.</summary>
/// <param name="Name">The well-known name.</param>
/// <param name="OldOwner">Who held it.</param>
/// <param name="NewOwner">Who holds it now.</param>
public sealed record NameChanged(string Name, NameOwner OldOwner, NameOwner NewOwner) : Notification;

/// <summary>A message sent with <see cref="SendOptions.ExpectReply"/> was not answered in time.</summary>
/// <param name="Cookie">The cookie of that message.</param>
public sealed record ReplyTimedOut(ulong Cookie) : Notification;

/// <summary>
/// The receiver of a message sent with <see cref="SendOptions.ExpectReply"/> dropped it, or left without answering.
/// </summary>
/// <param name="Cookie">The cookie of that message.</param>
public sealed record ReplyDead(ulong Cookie) : Notification;

/// <summary>A data stream has a publisher. Only monitors are told.</summary>
/// <param name="Name">The name of the stream.</param>
/// <param name="Publisher">The connection that publishes it.</param>
public sealed record StreamOpened(string Name, ConnectionId Publisher) : Notification;

/// <summary>A data stream has lost its publisher. Only monitors are told.</summary>
/// <param name="Name">The name of the stream.</param>
/// <param name="Publisher">The connection that published it.</param>
public sealed record StreamClosed(string Name, ConnectionId Publisher) : Notification;
