namespace Kdbus;

/// <summary>What a grant allows on a name. Each level includes those before it.</summary>
public enum AccessLevel : ulong
{
    /// <summary>See the name and its owner from a custom endpoint.</summary>
    See = 0,

    /// <summary>Send to the name's owner, and receive its signals.</summary>
    Talk = 1,

    /// <summary>Own the name.</summary>
    Own = 2,
}

/// <summary>The kind of party that a grant is for.</summary>
internal enum GranteeKind : ulong
{
    /// <summary>Not valid in a grant.</summary>
    None = 0,

    /// <summary>Processes with one effective user ID.</summary>
    User = 1,

    /// <summary>Processes with one effective or supplementary group ID.</summary>
    Group = 2,

    /// <summary>Everyone.</summary>
    World = 3,
}

/// <summary>Gives a user, a group or everyone one level of access to a name.</summary>
public readonly record struct PolicyGrant
{
    internal PolicyGrant(GranteeKind kind, AccessLevel level, ulong id) => (Kind, Level, Id) = (kind, level, id);

    // These three are the bytes of a POLICY_ACCESS item, in its order.
    internal GranteeKind Kind { get; init; }

    internal AccessLevel Level { get; init; }

    /// <summary>The user or group ID; ignored for <see cref="GranteeKind.World"/>.</summary>
    internal ulong Id { get; init; }

    /// <summary>A grant for one user.</summary>
    public static PolicyGrant User(uint userId, AccessLevel level) => new(GranteeKind.User, level, userId);

    /// <summary>A grant for the members of one group.</summary>
    public static PolicyGrant Group(uint groupId, AccessLevel level) => new(GranteeKind.Group, level, groupId);

    /// <summary>A grant for everyone.</summary>
    public static PolicyGrant World(AccessLevel level) => new(GranteeKind.World, level, 0);

    /// <summary>Whom the grant is for and what it allows, such as <c>User 1000: Talk</c>.</summary>
    public override string ToString() => Kind == GranteeKind.World ? $"{Kind}: {Level}" : $"{Kind} {Id}: {Level}";
}
