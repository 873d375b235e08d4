namespace Kdbus.Cli.Inspection;

/// <summary>Remembers the names of users, since a look-up may ask a server.</summary>
internal static class UserNames
{
    private static readonly Dictionary<ulong, string> Known = [];

    public static string Of(ulong id) =>
        Known.TryGetValue(id, out string? name) ? name : Known[id] = Accounts.FindUser($"{id}")?.Name ?? $"{id}";
}
