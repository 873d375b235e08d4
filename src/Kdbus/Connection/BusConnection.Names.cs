using Kdbus.Connection;
using Kdbus.Peers;
using Kdbus.Transport;

namespace Kdbus;

public sealed partial class BusConnection
{
    private PeerCredentials? _peerCredentials;

    internal PeerCredentials PeerCredentials =>
        _peerCredentials ?? Interlocked.CompareExchange(ref _peerCredentials, new(this), null) ?? _peerCredentials;

    /// <summary>Takes a well-known name, such as <c>com.example.Echo</c>.</summary>
    /// <returns>
    /// True if this connection now owns the name; false if it waits in line, as <see cref="NameFlags.Queue"/> allows.
    /// </returns>
    /// <exception cref="BusException">EEXIST: the name is taken. EPERM: policy forbids it.</exception>
    public bool AcquireName(string name, NameFlags flags = NameFlags.None) =>
        Blocking.Result(AcquireNameAsync(name, flags, blocking: true));

    /// <inheritdoc cref="AcquireName"/>
    public ValueTask<bool> AcquireNameAsync(string name, NameFlags flags = NameFlags.None) =>
        AcquireNameAsync(name, flags, blocking: false);

    /// <summary>Gives up a name, or the place in line for it.</summary>
    public void ReleaseName(string name) => Blocking.Finish(ReleaseNameAsync(name, blocking: true));

    /// <inheritdoc cref="ReleaseName"/>
    public ValueTask ReleaseNameAsync(string name) => ReleaseNameAsync(name, blocking: false);

    /// <summary>Lists the connections and names on the bus.</summary>
    public IReadOnlyList<ListEntry> List(ListScope scope = ListScope.All) => Blocking.Result(ListAsync(scope, blocking: true));

    /// <inheritdoc cref="List"/>
    public ValueTask<IReadOnlyList<ListEntry>> ListAsync(ListScope scope = ListScope.All) => ListAsync(scope, blocking: false);

    /// <summary>Looks up a connection by its ID or by a name that it owns.</summary>
    /// <exception cref="BusException">ENXIO: no such ID. ESRCH: no such name.</exception>
    public PeerInfo GetPeerInfo(Destination peer, MetadataKinds metadata = MetadataKinds.All) =>
        Blocking.Result(GetPeerInfoAsync(peer, metadata, blocking: true));

    /// <inheritdoc cref="GetPeerInfo"/>
    public ValueTask<PeerInfo> GetPeerInfoAsync(Destination peer, MetadataKinds metadata = MetadataKinds.All) =>
        GetPeerInfoAsync(peer, metadata, blocking: false);

    /// <summary>Tells who made the bus.</summary>
    public BusCreatorInfo GetBusCreatorInfo(MetadataKinds metadata = MetadataKinds.All) =>
        Blocking.Result(GetBusCreatorInfoAsync(metadata, blocking: true));

    /// <inheritdoc cref="GetBusCreatorInfo"/>
    public ValueTask<BusCreatorInfo> GetBusCreatorInfoAsync(MetadataKinds metadata = MetadataKinds.All) =>
        GetBusCreatorInfoAsync(metadata, blocking: false);

    private async ValueTask<bool> AcquireNameAsync(string name, NameFlags flags, bool blocking)
    {
        ItemBuffer command = Commands.WithName(ItemType.Name, name, (ulong)flags);
        string action = $"acquire the name {name}";
        await _channel.Commands.RequireAsync(Command.NameAcquire, command, action, blocking).ConfigureAwait(false);
        return !((NameFlags)command.At<CommandHeader>(0).ReturnFlags).HasFlag(NameFlags.InQueue);
    }

    private async ValueTask ReleaseNameAsync(string name, bool blocking)
    {
        ItemBuffer command = Commands.WithName(ItemType.Name, name);
        string action = $"release the name {name}";
        await _channel.Commands.RequireAsync(Command.NameRelease, command, action, blocking).ConfigureAwait(false);
    }

    private async ValueTask<IReadOnlyList<ListEntry>> ListAsync(ListScope scope, bool blocking)
    {
        var command = new ItemBuffer();
        command.AddStruct(new ListCommand { Header = { Flags = (ulong)scope } });
        await _channel.Commands.RequireAsync(Command.List, command, "list the bus", blocking).ConfigureAwait(false);
        ListCommand result = command.At<ListCommand>(0);
        return ReadSlice(result.Offset, result.ListSize, QueryResults.ReadList);
    }

    internal ValueTask<PeerInfo> GetPeerInfoAsync(Destination peer, MetadataKinds metadata, bool blocking) =>
        QueryAsync(Command.ConnectionInfo, peer, metadata, $"look up {peer}", QueryResults.ReadPeer, blocking);

    private ValueTask<BusCreatorInfo> GetBusCreatorInfoAsync(MetadataKinds metadata, bool blocking) =>
        QueryAsync(
            Command.BusCreatorInfo, default, metadata, "look up the creator of the bus", QueryResults.ReadBusCreator, blocking);

    private async ValueTask<T> QueryAsync<T>(
        Command query, Destination peer, MetadataKinds metadata, string action, Func<ReadOnlySpan<byte>, T> read, bool blocking)
    {
        var command = new ItemBuffer();
        command.AddStruct(new InfoCommand { Id = peer.Id, Metadata = metadata });
        if (peer.Name is not null)
            command.AddText(ItemType.Name, peer.Name);
        await _channel.Commands.RequireAsync(query, command, action, blocking).ConfigureAwait(false);
        InfoCommand result = command.At<InfoCommand>(0);
        return ReadSlice(result.Offset, result.InfoSize, read);
    }
}
