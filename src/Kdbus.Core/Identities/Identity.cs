namespace Kdbus.Core.Identities;

/// <summary>A user, as the broker's user namespace numbers it.</summary>
internal readonly record struct UserId(uint Value)
{
    public override string ToString() => $"{Value}";
}

/// <summary>A group, as the broker's user namespace numbers it.</summary>
internal readonly record struct GroupId(uint Value)
{
    public override string ToString() => $"{Value}";
}

/// <summary>The credentials of a process that policy and quota use. They always come from the kernel.</summary>
/// <param name="User">The real user, or the effective one where only a socket vouches for the process.</param>
/// <param name="EffectiveUser">The effective user.</param>
/// <param name="EffectiveGroup">The effective group.</param>
/// <param name="Groups">The supplementary groups.</param>
/// <param name="HasIpcOwner">Whether it has CAP_IPC_OWNER in the broker's user namespace.</param>
internal sealed record Identity(UserId User, UserId EffectiveUser, GroupId EffectiveGroup, GroupId[] Groups, bool HasIpcOwner)
{
    /// <summary>Stands for a process that could not be identified. No user or group has its IDs.</summary>
    public static Identity Nobody { get; } = new(new(IdMap.Unset), new(IdMap.Unset), new(IdMap.Unset), [], HasIpcOwner: false);

    public bool IsIn(GroupId group) => EffectiveGroup == group || Groups.AsSpan().Contains(group);
}
