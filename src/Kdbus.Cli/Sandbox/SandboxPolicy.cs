using System.Text;
using Kdbus.Protocol;

namespace Kdbus.Cli.Sandbox;

/// <summary>
/// Turns names in the syntax of xdg-dbus-proxy into the policy of an endpoint. In that syntax grants add up, and <c>a.b.*</c>
/// includes <c>a.b</c>. On an endpoint only the closest entry counts, so each entry gets the highest level that covers it.
/// </summary>
internal sealed class SandboxPolicy
{
    private const string Wildcard = ".*";

    private readonly List<(string Name, AccessLevel Level)> _grants = [];

    public IEnumerable<NamePolicy> Entries =>
        from name in _grants.SelectMany(grant => EntriesFor(grant.Name)).Distinct()
        let level = _grants.Where(grant => Covers(grant.Name, name)).Max(grant => grant.Level)
        select new NamePolicy(name.Replace("*", "**"), PolicyGrant.World(level));

    public IEnumerable<string> Ownable =>
        Entries.Where(entry => entry.Grants[0].Level == AccessLevel.Own).Select(entry => entry.Name);

    public void Grant(AccessLevel level, IEnumerable<string> names)
    {
        foreach (string name in names)
        {
            if (!IsName(name) && !NameSyntax.IsWildcardName(Encoding.UTF8.GetBytes(name)))
                throw new IOException($"\"{name}\" is neither a name like org.example.App nor a pattern like org.example.*");
            _grants.Add((name, level));
        }
    }

    private static bool IsName(string name) => NameSyntax.IsWellKnownName(Encoding.UTF8.GetBytes(name));

    private static string? StemOf(string name) =>
        name.EndsWith(Wildcard, StringComparison.Ordinal) ? name[..^Wildcard.Length] : null;

    private static string[] EntriesFor(string name) => StemOf(name) is string stem && IsName(stem) ? [stem, name] : [name];

    private static bool Covers(string granted, string entry) =>
        granted == entry || (StemOf(granted) is string stem && $"{entry}.".StartsWith($"{stem}.", StringComparison.Ordinal));
}
