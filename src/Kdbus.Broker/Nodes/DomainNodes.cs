using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Core.Identities;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>Keeps a listening socket in the domain's directory for the control node and for each endpoint.</summary>
internal sealed class DomainNodes(DomainDirectory directory, ListenerFactory listeners, ILogger log) : IDisposable
{
    private readonly Dictionary<Endpoint, Node> _nodes = [];
    private readonly Dictionary<FileIdentity, Endpoint?> _byFile = [];
    private Node _control;
    private DomainWatcher? _watcher;

    public DomainDirectory Directory { get; } = directory;

    /// <summary>Why the last node could not be made.</summary>
    public string? LastFailure { get; private set; }

    /// <summary>The path that every node is bound to, before it is moved to its place.</summary>
    public string StagingPath => field ??= $"{Files.PathOf(Root)}/{DomainDirectory.StagingName}";

    private Descriptor Root => Directory.Descriptor;

    public void CreateControlNode() => _control = Listen(null);

    /// <summary>Starts to watch the directory, and makes the nodes that are removed again.</summary>
    public void RestoreWhenRemoved(EventLoop loop)
    {
        _watcher = new DomainWatcher(loop, log, this);
        _watcher.Start();
        _watcher.Watch(Files.PathOf(Root));
    }

    public bool HasNodeNamed(string name) =>
        name == DomainLocation.ControlNode || _nodes.Keys.Any(endpoint => endpoint.Name == name);

    /// <summary>Finds the node that a file is. The endpoint is null for the control node.</summary>
    public bool TryFind(FileIdentity file, out Endpoint? endpoint) => _byFile.TryGetValue(file, out endpoint);

    public bool TryCreate(Endpoint endpoint)
    {
        string bus = endpoint.Bus.Settings.Name;
        try
        {
            if (!endpoint.IsCustom)
                MakeBusDirectory(endpoint);
            _nodes.Add(endpoint, Listen(endpoint));
            return true;
        }
        catch (IOException error)
        {
            if (!endpoint.IsCustom)
                Files.Remove(Root, bus, isDirectory: true);
            log.NodeFailed(LastFailure = error.Message);
            return false;
        }
    }

    public void Remove(Endpoint endpoint)
    {
        if (!_nodes.Remove(endpoint, out Node node))
            return;
        Files.Remove(Root, PathOf(endpoint));
        Close(node);
        if (!endpoint.IsCustom)
            Files.Remove(Root, endpoint.Bus.Settings.Name, isDirectory: true);
    }

    /// <summary>Makes again whatever is missing. Clients that are connected notice nothing.</summary>
    /// <exception cref="IOException">Something is still missing.</exception>
    public void Restore()
    {
        if (!Directory.IsInPlace)
        {
            Directory.ClaimAgain();
            _watcher?.Watch(Files.PathOf(Root));
        }
        _control = Restore(_control, null);

        // One user's file in the way of a node must not keep the others' nodes from coming back.
        IOException? failure = null;
        foreach (Endpoint endpoint in _nodes.Keys.OrderBy(endpoint => endpoint.IsCustom).ToList())
        {
            try
            {
                if (!endpoint.IsCustom && KindOf(endpoint.Bus.Settings.Name) != FileKind.Directory)
                    MakeBusDirectory(endpoint);
                if (KindOf(endpoint.Bus.Settings.Name) == FileKind.Directory)
                    _nodes[endpoint] = Restore(_nodes[endpoint], endpoint);
            }
            catch (IOException error)
            {
                failure ??= error;
            }
        }
        if (failure is not null)
            throw failure;
    }

    public void Dispose() => Directory.Dispose();

    private static string PathOf(Endpoint? endpoint) =>
        endpoint is null ? DomainLocation.ControlNode : $"{endpoint.Bus.Settings.Name}/{endpoint.Name}";

    private FileKind? KindOf(string name) =>
        Files.Status(Root, name, followLink: false, out FileStatus status).Failed ? null : status.Kind;

    private Node Restore(Node old, Endpoint? endpoint)
    {
        if (!Files.Status(Root, PathOf(endpoint), followLink: false, out FileStatus found).Failed && found.Identity == old.File)
            return old;
        Node made = Listen(endpoint);
        Close(old);
        log.NodeRestored(Path.Join(Directory.FullPath, PathOf(endpoint)));
        return made;
    }

    private void Close(Node node)
    {
        _byFile.Remove(node.File);
        node.Listener.Close();
    }

    private void MakeBusDirectory(Endpoint endpoint)
    {
        string bus = endpoint.Bus.Settings.Name;
        string action = $"make the directory {bus}";
        Files.MakeDirectory(Root, bus, NodeModes.OfDirectory(NodeAccess.Owner)).OrThrow(action);
        SetOwnerAndMode(bus, endpoint.Creator, NodeModes.OfDirectory(endpoint.Access), action);
        _watcher?.Watch(Path.Join(Files.PathOf(Root), bus));
    }

    /// <summary>
    /// Makes a node and listens on it. A bus directory belongs to its creator, who could put a link there for chmod or chown
    /// to follow. So the socket is finished in the root, which is the broker's, and then moved.
    /// </summary>
    private Node Listen(Endpoint? endpoint)
    {
        const string Staging = DomainDirectory.StagingName;
        string path = PathOf(endpoint);
        string action = $"make the node {path}";
        UnixSocket.Create(blocking: false, out Descriptor socket).OrThrow(action);
        Listener? listener = null;
        try
        {
            // First, since clearing up the staged socket would wake the watcher.
            if (KindOf(path) is not null)
                throw new IOException($"Cannot {action}: a file of that name is in the way");
            UnixSocket.Bind(socket, StagingPath).OrThrow(action);
            SetOwnerAndMode(Staging, endpoint?.Creator, NodeModes.OfNode(endpoint?.Access ?? NodeAccess.World), action);
            UnixSocket.Listen(socket).OrThrow(action);
            Files.Status(Root, Staging, followLink: false, out FileStatus node).OrThrow(action);
            (listener, socket) = (listeners.Start(socket, endpoint), Descriptor.None);
            Files.Rename(Root, Staging, Root, path).OrThrow(action);
            _byFile[node.Identity] = endpoint;
            return new Node(listener, node.Identity);
        }
        catch (IOException)
        {
            Files.Remove(Root, Staging);
            listener?.Close();
            socket.Close();
            throw;
        }
    }

    private void SetOwnerAndMode(string name, Identity? owner, UnixFileMode mode, string action)
    {
        Files.SetMode(Root, name, mode).OrThrow(action);
        if (owner is not null)
        {
            Files.SetOwner(Root, name, owner.EffectiveUser.Value, owner.EffectiveGroup.Value)
                .OrThrow($"{action} for user {owner.EffectiveUser}");
        }
    }

    private readonly record struct Node(Listener Listener, FileIdentity File);
}
