namespace Kdbus.Comparison.Running;

/// <summary>The programs of other projects that the comparison needs.</summary>
internal static class InstalledPrograms
{
    public static string Find(string program) =>
        (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':', StringSplitOptions.RemoveEmptyEntries)
            .Select(folder => Path.GetFullPath(Path.Combine(folder, program)))
            .FirstOrDefault(File.Exists)
        ?? throw new FileNotFoundException($"{program} is not on the PATH. To install it: packaging/install-prerequisites bench");
}
