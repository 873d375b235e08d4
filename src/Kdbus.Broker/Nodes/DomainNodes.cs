namespace Kdbus.Broker;

/// <summary>Keeps a listening socket in the domain's directory for the control node and for each endpoint.</summary>
internal sealed class DomainNodes(BrokerRuntime runtime, DomainDirectory directory) : IDisposable
{
    private readonly Dictionary<Endpoint, Listener> _listeners = [];
    private readonly Dictionary<FileIdentity, Endpoint?> _byFile = [];

    public DomainDirectory Directory { get; } = directory;

    /// <summary>Why the last node could not be made.</summary>
    public string? LastFailure { get; private set; }

    /// <summary>What every node is bound to, before it is moved to its place.</summary>
    public string StagingPath => field ??= $"{Files.PathOf(Root)}/{DomainDirectory.StagingName}";

    private Descriptor Root => Directory.Descriptor;

    public void CreateControlNode() => Listen(DomainLocation.ControlNode, null, NodeAccess.World);

    public bool HasNodeNamed(string name) =>
        name == DomainLocation.ControlNode || _listeners.Keys.Any(endpoint => endpoint.Name == name);

    /// <summary>The endpoint is null for the control node.</summary>
    public bool TryFind(FileIdentity file, out Endpoint? endpoint) => _byFile.TryGetValue(file, out endpoint);

    public bool TryCreate(Endpoint endpoint)
    {
        string bus = endpoint.Bus.Settings.Name;
        try
        {
            if (!endpoint.IsCustom)
            {
                string action = $"make the directory {bus}";
                Files.MakeDirectory(Root, bus, NodeModes.OfDirectory(NodeAccess.Owner)).OrThrow(action);
                SetOwnerAndMode(bus, endpoint.Creator, NodeModes.OfDirectory(endpoint.Access), action);
            }
            _listeners.Add(endpoint, Listen(PathOf(endpoint), endpoint, endpoint.Access));
            return true;
        }
        catch (IOException error)
        {
            if (!endpoint.IsCustom)
                Files.Remove(Root, bus, isDirectory: true);
            runtime.Log.NodeFailed(LastFailure = error.Message);
            return false;
        }
    }

    public void Remove(Endpoint endpoint)
    {
        if (!_listeners.Remove(endpoint, out Listener? listener))
            return;
        _byFile.Remove(_byFile.FirstOrDefault(node => node.Value == endpoint).Key);
        Files.Remove(Root, PathOf(endpoint));
        listener.Close();
        if (!endpoint.IsCustom)
            Files.Remove(Root, endpoint.Bus.Settings.Name, isDirectory: true);
    }

    public void Dispose() => Directory.Dispose();

    private static string PathOf(Endpoint endpoint) => $"{endpoint.Bus.Settings.Name}/{endpoint.Name}";

    /// <summary>
    /// A bus directory belongs to its creator, who could put a link there for our chmod or chown to follow. So the socket is
    /// finished in the root, which is ours, and then moved.
    /// </summary>
    private Listener Listen(string path, Endpoint? endpoint, NodeAccess access)
    {
        const string Staging = DomainDirectory.StagingName;
        string action = $"make the node {path}";
        UnixSocket.Create(blocking: false, out Descriptor socket).OrThrow(action);
        try
        {
            UnixSocket.Bind(socket, StagingPath).OrThrow(action);
            SetOwnerAndMode(Staging, endpoint?.Creator, NodeModes.OfNode(access), action);
            UnixSocket.Listen(socket).OrThrow(action);
            if (!Files.Status(Root, path, followLink: false, out _).Failed)
                throw new IOException($"Cannot {action}: a file of that name is in the way");
            Files.Status(Root, Staging, followLink: false, out FileStatus node).OrThrow(action);
            Files.Rename(Root, Staging, Root, path).OrThrow(action);
            _byFile[node.Identity] = endpoint;
            return new Listener(runtime, socket, endpoint);
        }
        catch (IOException)
        {
            Files.Remove(Root, Staging);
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
}
