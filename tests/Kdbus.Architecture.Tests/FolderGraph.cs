using System.Text.RegularExpressions;
using Mono.Cecil;

namespace Kdbus.Architecture.Tests;

/// <summary>
/// Which folders of a project use which others, as read from its assembly. A folder is a namespace. The library's public types
/// all share one namespace, so its folders are read from its source.
/// </summary>
internal sealed partial class FolderGraph
{
    // For each folder, the folders that it uses, each with one use as an example.
    private readonly SortedDictionary<string, SortedDictionary<string, string>> _uses = [];

    private readonly Dictionary<string, string> _folderOfType = [];

    public FolderGraph(string assembly, string rootNamespace)
    {
        ReadSources(assembly);
        using var module = ModuleDefinition.ReadModule(Path.Combine(AppContext.BaseDirectory, $"{assembly}.dll"));
        bool IsInside(TypeReference type) =>
            type.Scope == module && $"{FolderOf(type)}.".StartsWith($"{rootNamespace}.", StringComparison.Ordinal);

        foreach (TypeDefinition type in module.GetTypes().Where(IsInside))
        {
            _uses.TryAdd(FolderOf(type), []);
            foreach (TypeReference used in TypeUses.Of(type).Where(used => IsInside(used) && FolderOf(used) != FolderOf(type)))
                _uses[FolderOf(type)].TryAdd(FolderOf(used), $"{type.FullName} uses {used.FullName}");
        }
    }

    public ICollection<string> Folders => _uses.Keys;

    /// <summary>One use for each step of a cycle, or nothing if the folders form layers.</summary>
    public List<string> FindCycle()
    {
        HashSet<string> done = [];
        List<string> path = [];
        return _uses.Keys.Select(Search).FirstOrDefault(cycle => cycle is not null) ?? [];

        List<string> Search(string folder)
        {
            if (path.IndexOf(folder) is >= 0 and int start)
                return [.. path[start..].Zip([.. path[(start + 1)..], folder], (from, to) => _uses[from][to])];
            if (!done.Add(folder))
                return null;
            path.Add(folder);
            List<string> cycle = _uses[folder].Keys.Select(Search).FirstOrDefault(found => found is not null);
            path.RemoveAt(path.Count - 1);
            return cycle;
        }
    }

    [GeneratedRegex(@"^(?:public|internal) [a-z ]*([A-Z]\w*)", RegexOptions.Multiline)]
    private static partial Regex Declaration();

    private void ReadSources(string assembly)
    {
        var root = new DirectoryInfo(Path.Combine(AppContext.BaseDirectory, "Sources", assembly));
        foreach (FileInfo file in root.Exists ? root.GetDirectories().SelectMany(folder => folder.GetFiles()) : [])
        {
            foreach (Match declared in Declaration().Matches(File.ReadAllText(file.FullName)))
                _folderOfType[declared.Groups[1].Value] = $"{assembly}.{file.Directory.Name}";
        }
    }

    private string FolderOf(TypeReference type) =>
        type.IsNested ? FolderOf(type.DeclaringType) : _folderOfType.GetValueOrDefault(type.Name.Split('`')[0], type.Namespace);
}
