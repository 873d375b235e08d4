using Kdbus.Broker.Logging;
using Kdbus.Core.Identities;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>
/// The nodes of custom endpoints on a bus that has no domain directory. Clients look for one beside the bus's socket, which
/// may be in /tmp. So only a link goes there, and the socket is in a new directory that nobody else can write to.
/// </summary>
internal sealed class LinkedNodes(IReadOnlyList<string> socketDirectories, ListenerFactory listeners, ILogger log)
{
    private const string SocketName = DomainLocation.DefaultEndpoint;
    private const UnixFileMode Searchable = UnixFileMode.GroupExecute | UnixFileMode.OtherExecute;

    private readonly Dictionary<Endpoint, List<(string Link, Listener Listener)>> _nodes = [];

    /// <summary>Makes the node in each of the directories, and succeeds if at least one takes it.</summary>
    public bool TryCreate(Endpoint endpoint)
    {
        List<(string, Listener)> made = [];
        foreach (string link in socketDirectories.Select(directory => Path.Join(directory, endpoint.Name)))
        {
            try
            {
                made.Add((link, Listen(link, endpoint)));
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException)
            {
                log.NodeFailed(error.Message);
            }
        }
        if (socketDirectories.Count == 0)
            log.NodeFailed($"Cannot make the node {endpoint.Name}: the bus listens on no socket file");
        return made.Count > 0 && _nodes.TryAdd(endpoint, made);
    }

    public void Remove(Endpoint endpoint)
    {
        if (!_nodes.Remove(endpoint, out List<(string Link, Listener Listener)>? nodes))
            return;
        foreach ((string link, Listener listener) in nodes)
        {
            Files.Remove(Files.WorkingDirectory, link);
            RemoveDirectory(DirectoryOf(link));
            listener.Close();
        }
    }

    private static string DirectoryOf(string link) => $"{link}.d";

    private static void RemoveDirectory(string directory)
    {
        Files.Remove(Files.WorkingDirectory, Path.Join(directory, SocketName));
        Files.Remove(Files.WorkingDirectory, directory, isDirectory: true);
    }

    private Listener Listen(string link, Endpoint endpoint)
    {
        (string directory, string action) = (DirectoryOf(link), $"make the node {link}");
        (string path, Identity owner) = (Path.Join(directory, SocketName), endpoint.Creator);
        UnixFileMode closed = NodeModes.OfDirectory(NodeAccess.Owner);
        bool isForUsAlone = endpoint.Access == NodeAccess.Owner && owner.EffectiveUser.Value == CurrentProcess.EffectiveUserId;

        // Neither this nor the link takes over what is there already.
        Files.MakeDirectory(Files.WorkingDirectory, directory, closed).OrThrow(action);
        Descriptor socket = Descriptor.None;
        Listener? listener = null;
        try
        {
            UnixSocket.Create(blocking: false, out socket).OrThrow(action);
            UnixSocket.Bind(socket, path).OrThrow(action);
            Files.SetMode(Files.WorkingDirectory, path, NodeModes.OfNode(endpoint.Access)).OrThrow(action);
            if (!isForUsAlone)
            {
                Files.SetOwner(Files.WorkingDirectory, path, owner.EffectiveUser.Value, owner.EffectiveGroup.Value)
                    .OrThrow($"{action} for user {owner.EffectiveUser}");
                Files.SetMode(Files.WorkingDirectory, directory, closed | Searchable).OrThrow(action);
            }
            UnixSocket.Listen(socket).OrThrow(action);
            (listener, socket) = (listeners.Start(socket, endpoint), Descriptor.None);
            File.CreateSymbolicLink(link, Path.Join(Path.GetFileName(directory), SocketName));
            return listener;
        }
        catch
        {
            listener?.Close();
            socket.Close();
            RemoveDirectory(directory);
            throw;
        }
    }
}
