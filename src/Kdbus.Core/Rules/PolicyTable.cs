using Kdbus.Core.Collections;
using Kdbus.Core.Identities;

namespace Kdbus.Core.Rules;

/// <summary>The grants on one name or wildcard, with IDs in the broker's user namespace.</summary>
internal sealed record PolicyEntry(byte[] Name, List<PolicyGrant> Grants);

/// <summary>The policy of a bus or of a custom endpoint. It only ever allows.</summary>
internal sealed class PolicyTable
{
    private readonly Utf8Table<PolicyEntry> _entries = new();

    /// <summary>
    /// Whether a name is a wildcard pattern. <c>a.b.*</c> stands for the names one element longer than <c>a.b</c>, and
    /// <c>a.b.**</c> for all below.
    /// </summary>
    public static bool IsPattern(ReadOnlySpan<byte> name) => NameSyntax.IsWildcardName(name.EndsWith("**"u8) ? name[..^1] : name);

    /// <summary>Reads NAME items, each followed by its grants. Other items are passed over.</summary>
    public static Refusal Parse(ReadOnlySpan<byte> items, NamespaceView uploader, int maxNames, out List<PolicyEntry> entries)
    {
        entries = [];
        foreach (Item item in new ItemReader(items))
        {
            if (item.Type == ItemType.Name)
            {
                if (entries.Count == maxNames)
                    return Refusal.TooManyPolicyNames;
                if (!NameSyntax.IsWellKnownName(item.Text) && !IsPattern(item.Text))
                    return Refusal.BadName;
                entries.Add(new PolicyEntry([.. item.Text], []));
            }
            else if (item.Type == ItemType.PolicyGrant)
            {
                PolicyGrant grant = item.As<PolicyGrant>();
                if (entries.Count == 0)
                    return Refusal.GrantWithoutName;
                if (!Enum.IsDefined(grant.Level)
                    || grant.Kind is not (GranteeKind.User or GranteeKind.Group or GranteeKind.World))
                {
                    return Refusal.BadGrant;
                }
                uint id = 0;
                if (grant.Kind != GranteeKind.World
                    && !(grant.Kind == GranteeKind.User ? uploader.Users : uploader.Groups).TryToOutside(grant.Id, out id))
                {
                    return Refusal.UnmappedId;
                }
                entries[^1].Grants.Add(grant with { Id = id });
            }
        }
        return Refusal.None;
    }

    /// <summary>Whether one uploader's old entries could be replaced by new ones without a name appearing twice.</summary>
    public bool CanReplace(List<PolicyEntry> old, List<PolicyEntry> @new)
    {
        var freed = new HashSet<byte[]>(old.Select(entry => entry.Name), Utf8Comparer.Instance);
        var seen = new HashSet<byte[]>(Utf8Comparer.Instance);
        return @new.TrueForAll(
            entry => seen.Add(entry.Name) && (freed.Contains(entry.Name) || !_entries.TryGet(entry.Name, out _)));
    }

    public void Replace(List<PolicyEntry> old, List<PolicyEntry> @new)
    {
        old.ForEach(entry => _entries.Remove(entry.Name));
        @new.ForEach(entry => _entries.Add(entry.Name, entry));
    }

    public bool Allows(Identity who, AccessLevel level, ReadOnlySpan<byte> name)
    {
        if (Find(name) is not PolicyEntry entry)
            return false;
        foreach (PolicyGrant grant in entry.Grants)
        {
            bool applies = grant.Kind switch
            {
                GranteeKind.User => who.EffectiveUser.Value == grant.Id,
                GranteeKind.Group => who.IsIn(new GroupId((uint)grant.Id)),
                _ => true,
            };
            if (applies && grant.Level >= level)
                return true;
        }
        return false;
    }

    /// <summary>
    /// Finds the entry for a name: the exact one, or else the wildcard for its last element, or else the closest subtree.
    /// </summary>
    private PolicyEntry? Find(ReadOnlySpan<byte> name)
    {
        if (_entries.TryGet(name, out PolicyEntry? entry))
            return entry;
        int stem = name.LastIndexOf((byte)'.') + 1;
        if (stem is 0 or > AbiLimits.NameLength)
            return null;
        Span<byte> wildcard = stackalloc byte[stem + 2];
        name[..stem].CopyTo(wildcard);
        wildcard[stem] = (byte)'*';
        if (_entries.TryGet(wildcard[..^1], out entry))
            return entry;
        for (; stem > 0; stem = name[..(stem - 1)].LastIndexOf((byte)'.') + 1)
        {
            "**"u8.CopyTo(wildcard[stem..]);
            if (_entries.TryGet(wildcard[..(stem + 2)], out entry))
                return entry;
        }
        return null;
    }
}
