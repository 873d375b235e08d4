namespace Kdbus.Broker.Nodes;

/// <summary>
/// The directory of a domain, held open and locked for as long as it is served. The kernel lets go of the lock when a broker
/// dies, which is how a stale directory is told from a live one.
/// </summary>
internal sealed class DomainDirectory : IDisposable
{
    /// <summary>Where a socket is given its owner and mode before it appears under its real name.</summary>
    public const string StagingName = ".new";

    private const UnixFileMode WritableByOthers = UnixFileMode.GroupWrite | UnixFileMode.OtherWrite;
    private const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    private bool _isOurCreation;

    private DomainDirectory(string fullPath, Descriptor descriptor, bool isOurCreation) =>
        (FullPath, Descriptor, _isOurCreation) = (fullPath, descriptor, isOurCreation);

    public string FullPath { get; }

    public Descriptor Descriptor { get; }

    /// <summary>Whether its path still leads to it.</summary>
    public bool IsInPlace =>
        !Files.Status(Files.WorkingDirectory, FullPath, followLink: false, out FileStatus named).Failed
        && !Files.Status(Descriptor, out FileStatus opened).Failed && named.Identity == opened.Identity;

    /// <summary>Takes a directory, making it if need be, and clears out what a dead broker left in it.</summary>
    public static DomainDirectory Claim(string? path)
    {
        bool isOurCreation = path is null;
        path = path is null ? CreateTemporary() : Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        isOurCreation |= CreateIfMissing(path);

        string action = $"serve {path}";
        Files.Status(Files.WorkingDirectory, path, followLink: false, out FileStatus named).OrThrow(action);
        if (named.Kind != FileKind.Directory)
        {
            throw new IOException(
                $"Cannot {action}: it is {(named.Kind == FileKind.SymbolicLink ? "a symbolic link" : "not a directory")}");
        }
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadOnly, out Descriptor descriptor).OrThrow(action);
        Files.Status(descriptor, out FileStatus opened);

        string? problem = opened.Identity != named.Identity ? "it was replaced while it was being opened"
            : opened.Owner != CurrentProcess.EffectiveUserId ? $"it belongs to user {opened.Owner}"
            : (opened.Mode & WritableByOthers) != 0 ? "other users may write to it"
            : Files.TryLock(descriptor).Failed ? "another broker is serving it"
            : null;
        if (problem is not null)
        {
            descriptor.Close();
            throw new IOException($"Cannot {action}: {problem}");
        }

        var directory = new DomainDirectory(path, descriptor, isOurCreation);
        try
        {
            directory.RemoveNodes();
            return directory;
        }
        catch
        {
            descriptor.Close();
            throw;
        }
    }

    /// <summary>
    /// Claims the path again, after the directory was removed or moved. The descriptor keeps its number, since that is part of
    /// the name by which connections to the nodes are recognized.
    /// </summary>
    public void ClaimAgain()
    {
        // A missing parent, such as a user's runtime directory, is left for its owner to make again with the right mode.
        if (Path.GetDirectoryName(FullPath) is string parent && !Path.Exists(parent))
            throw new IOException($"Cannot serve {FullPath}: {parent} is gone");
        RemoveNodes();
        DomainDirectory fresh = Claim(FullPath);
        SystemResult result = fresh.Descriptor.DuplicateOnto(Descriptor);
        fresh.Descriptor.Close();
        result.OrThrow($"serve {FullPath}");
        _isOurCreation = fresh._isOurCreation;
    }

    public void Dispose()
    {
        RemoveNodes();
        if (_isOurCreation && IsInPlace)
            Files.Remove(Files.WorkingDirectory, FullPath, isDirectory: true);
        Descriptor.Close();
    }

    private static string CreateTemporary()
    {
        try
        {
            return Directory.CreateTempSubdirectory("kdbus-").FullName;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new IOException($"Cannot make a private domain in {Path.GetTempPath()}: {error.Message}", error);
        }
    }

    private static bool CreateIfMissing(string path)
    {
        if (Path.GetDirectoryName(path) is string parent && !Path.Exists(parent))
            CreateIfMissing(parent);
        SystemResult result = Files.MakeDirectory(Files.WorkingDirectory, path, Private);
        if (result.Error == SystemError.Exists)
            return false;
        result.OrThrow($"make the directory {path}");

        // The nodes decide who gets in, whatever the umask. The fallback in /tmp is for one user alone.
        if (path != DomainLocation.Fallback)
            Files.SetMode(Files.WorkingDirectory, path, NodeModes.OfDirectory(NodeAccess.World));
        return true;
    }

    private static bool HasOwnerPrefix(string name) => name.Split('-') is [string user, _, ..] && uint.TryParse(user, out _);

    private static List<(string Name, FileKind Kind)> List(Descriptor directory) =>
        [.. from path in Directory.EnumerateFileSystemEntries(
                Files.PathOf(directory), "*", new EnumerationOptions { AttributesToSkip = 0 })
            let name = Path.GetFileName(path)
            let kind = Files.Status(directory, name, followLink: false, out FileStatus status).Failed ? default : status.Kind
            select (name, kind)];

    /// <summary>Removes only what a broker would have made, in case the directory holds somebody's files too.</summary>
    private void RemoveNodes()
    {
        foreach ((string name, FileKind kind) in List(Descriptor))
        {
            if (kind == FileKind.Socket && name is DomainLocation.ControlNode or StagingName)
                Files.Remove(Descriptor, name);
            if (kind != FileKind.Directory || !HasOwnerPrefix(name)
                || Files.Open(Descriptor, name, OpenFlags.ReadOnly, out Descriptor bus).Failed)
            {
                continue;
            }
            foreach ((string endpoint, FileKind endpointKind) in List(bus))
            {
                if (endpointKind == FileKind.Socket && (endpoint == DomainLocation.DefaultEndpoint || HasOwnerPrefix(endpoint)))
                    Files.Remove(bus, endpoint);
            }
            bus.Close();
            Files.Remove(Descriptor, name, isDirectory: true);
        }
    }
}
