using Kdbus.Core.Identities;
using Kdbus.Core.Policy;
using Kdbus.Core.Rules;
using Kdbus.Core.State;

namespace Kdbus.Core.Streams;

/// <summary>
/// Remembers who may have mapped each arena, and has the publisher move to a new one when any of them loses its right. A
/// subscriber that merely leaves causes no move, since new pages are costly and it could leave as often as it likes.
/// </summary>
internal sealed class ArenaReaders(AccessPolicy access)
{
    /// <summary>How many different rights of departed readers a stream remembers. It moves when there are more.</summary>
    private const int MaxDeparted = 64;

    private readonly Dictionary<Connection, HashSet<DataStream>> _streamsOf = [];

    public void Add(DataStream stream, Connection reader)
    {
        stream.Readers.Add(reader);
        if (!_streamsOf.TryGetValue(reader, out HashSet<DataStream>? streams))
            _streamsOf.Add(reader, streams = []);
        streams.Add(stream);
    }

    /// <summary>Forgets the readers of an arena that will not be written again.</summary>
    public void Forget(DataStream stream)
    {
        foreach (Connection reader in stream.Readers)
        {
            if (_streamsOf[reader].Remove(stream) && _streamsOf[reader].Count == 0)
                _streamsOf.Remove(reader);
        }
        stream.Readers.Clear();
        stream.DepartedReaders.Clear();
        stream.MustMove = false;
    }

    public void Review(DataStream stream)
    {
        if (!stream.Readers.Concat(stream.DepartedReaders).All(reader => MayRead(stream, reader)))
            RequireMove(stream);
    }

    public void Review(Connection reader)
    {
        if (!_streamsOf.TryGetValue(reader, out HashSet<DataStream>? streams))
            return;

        // Rules can depend on a connection's names, and it loses those one by one after it has left.
        bool hasDeparted = !reader.IsConnected && !reader.Names.OwnsAny && reader.Names.NewestAwaited is null;
        foreach (DataStream stream in streams)
        {
            if (!MayRead(stream, reader))
                RequireMove(stream);
            if (hasDeparted)
                NoteDeparture(stream, reader);
        }
        if (hasDeparted)
            _streamsOf.Remove(reader);
    }

    /// <summary>Takes their right from the readers that came by an endpoint. They have been disconnected.</summary>
    public static void OnEndpointRemoved(DataStream stream, PolicyTable? endpoint)
    {
        if (stream.DepartedReaders.Exists(reader => reader.Policy.OfEndpoint == endpoint))
            RequireMove(stream);
    }

    private static void NoteDeparture(DataStream stream, Connection reader)
    {
        stream.Readers.Remove(reader);
        if (stream.DepartedReaders.Exists(other => HaveSameRights(reader, other)))
            return;
        if (stream.DepartedReaders.Count < MaxDeparted)
            stream.DepartedReaders.Add(reader);
        else
            RequireMove(stream);
    }

    private static bool HaveSameRights(Connection first, Connection second)
    {
        (Identity one, Identity other) = (first.Identity, second.Identity);
        return first.Policy.OfEndpoint == second.Policy.OfEndpoint && first.IsPrivileged == second.IsPrivileged
            && (one.EffectiveUser, one.EffectiveGroup) == (other.EffectiveUser, other.EffectiveGroup)
            && one.Groups.SequenceEqual(other.Groups);
    }

    private static void RequireMove(DataStream stream)
    {
        if (stream.MustMove)
            return;
        stream.MustMove = true;
        stream.Notify();
    }

    private bool MayRead(DataStream stream, Connection reader) => access.MaySubscribe(reader, stream.Owner, stream.Name);
}
