using Kdbus.Core.Identities;

namespace Kdbus.Broker.Processes;

/// <summary>The credentials that the kernel checks when a thread opens a file.</summary>
internal sealed record FileUser(UserId User, GroupId[] Groups, bool OverridesModes)
{
    /// <summary>Says whether the mode of a file allows an access, which is given as the bits for "others".</summary>
    public bool May(UnixFileMode access, FileStatus file)
    {
        int shift = file.Owner == User.Value ? 6 : Groups.Contains(new GroupId(file.Group)) ? 3 : 0;
        return OverridesModes || ((UnixFileMode)((int)file.Mode >> shift) & access) == access;
    }
}
