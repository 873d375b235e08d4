using Mono.Cecil;

namespace Kdbus.Architecture.Tests;

/// <summary>Which folders of a project use which others, as read from its assembly. A folder is a namespace.</summary>
internal sealed class FolderGraph
{
    // For each folder, the folders that it uses, each with one use as an example.
    private readonly SortedDictionary<string, SortedDictionary<string, string>> _uses = [];

    public FolderGraph(string assembly, string rootNamespace)
    {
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

    private static string FolderOf(TypeReference type) => type.IsNested ? FolderOf(type.DeclaringType) : type.Namespace;
}
