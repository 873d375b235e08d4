namespace Kdbus.Broker.Configuration;

/// <summary>A directory of service files. A transient one is not watched, and takes only files called NAME.service.</summary>
internal sealed record ServiceDirectory(string Path, bool IsTransient = false)
{
    private const string Session = "dbus-1/services";
    private const string SystemWide = "dbus-1/system-services";
    private const string Installed = "/usr/share";

    public static IEnumerable<ServiceDirectory> OfSystem() =>
        [new($"/usr/local/share/{SystemWide}"), new($"{Installed}/{SystemWide}"), new($"/lib/{SystemWide}")];

    public static IEnumerable<ServiceDirectory> OfSession(Func<string, string?> variable)
    {
        if (variable("XDG_RUNTIME_DIR") is ['/', ..] runtime)
            yield return new ServiceDirectory(System.IO.Path.Join(runtime, Session), IsTransient: true);

        string home = variable("XDG_DATA_HOME") is { Length: > 0 } dataHome ? dataHome
            : $"{variable("HOME") ?? Environment.GetFolderPath(Environment.SpecialFolder.UserProfile)}/.local/share";
        string shared = variable("XDG_DATA_DIRS") is { Length: > 0 } dataDirectories ? dataDirectories : "/usr/local/share";
        foreach (string root in (string[])[home, .. shared.Split(':'), Installed])
        {
            // The XDG specification has relative paths ignored.
            if (root.StartsWith('/'))
                yield return new ServiceDirectory(System.IO.Path.Join(root, Session));
        }
    }
}
