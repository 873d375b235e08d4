namespace Kdbus.Benchmark.Busy;

/// <summary>The folder of a cgroup, in the hierarchy that has the CPU controller.</summary>
internal readonly record struct CpuCgroup(string Folder, bool IsVersion2)
{
    public static CpuCgroup OfThisProcess() =>
        Find(File.ReadAllLines("/proc/self/cgroup"), File.ReadAllLines("/proc/self/mountinfo"));

    /// <summary>Finds a process's cgroup from the lines of its <c>cgroup</c> and <c>mountinfo</c> files.</summary>
    public static CpuCgroup Find(string[] memberships, string[] mounts)
    {
        // A controller that is bound to a version 1 hierarchy is absent from version 2.
        string[][] groups = Array.ConvertAll(memberships, line => line.Split(':', 3));
        string? version1 = Array.Find(groups, group => NamesCpu(group[1]))?[2];
        string path = version1 ?? Array.Find(groups, group => group[0] == "0")?[2]
            ?? throw new IOException("This process is in no cgroup with a CPU controller");

        foreach (string mount in mounts)
        {
            if (mount.Split(' ') is not [_, _, _, string root, string mountPoint, .., string type, _, string options])
                continue;
            bool isHierarchy = version1 is null ? type == "cgroup2" : type == "cgroup" && NamesCpu(options);
            if (isHierarchy && $"{path}/".StartsWith($"{root.TrimEnd('/')}/", StringComparison.Ordinal))
                return new(Path.Join(mountPoint, path[root.Length..]).TrimEnd('/'), IsVersion2: version1 is null);
        }
        throw new IOException($"The cgroup {path} is not mounted");
    }

    public string[] ReadWords(string file) =>
        File.ReadAllText(Path.Combine(Folder, file)).Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries);

    public void Write(string file, string value) => File.WriteAllText(Path.Combine(Folder, file), value);

    private static bool NamesCpu(string list) => list.Split(',').Contains("cpu");
}
