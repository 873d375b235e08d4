namespace Kdbus.Broker.Daemon;

/// <summary>A file that the daemon has just made, and removes at the end unless somebody has replaced it.</summary>
internal sealed class OwnedFile(string path) : IDisposable
{
    private readonly string _path = Path.Combine(path.StartsWith('/') ? "" : Environment.CurrentDirectory, path);
    private readonly FileIdentity _identity = IdentityOf(path);

    /// <summary>
    /// Removes the file. After a change of user that may not be allowed, and the next start then takes the file over.
    /// </summary>
    public void Dispose()
    {
        if (IdentityOf(_path) == _identity)
            Files.Remove(Files.WorkingDirectory, _path);
    }

    private static FileIdentity IdentityOf(string path)
    {
        Files.Status(Files.WorkingDirectory, path, followLink: false, out FileStatus status);
        return status.Identity;
    }
}
