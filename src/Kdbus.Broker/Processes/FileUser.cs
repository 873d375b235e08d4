using Kdbus.Core.Identities;

namespace Kdbus.Broker.Processes;

/// <summary>What the kernel judges a thread by when it opens a file.</summary>
internal sealed record FileUser(UserId User, GroupId[] Groups, bool OverridesModes)
{
    /// <summary>The access is given as the bits for "others".</summary>
    public bool May(UnixFileMode access, FileStatus file)
    {
        int shift = file.Owner == User.Value ? 6 : Groups.Contains(new GroupId(file.Group)) ? 3 : 0;
        return OverridesModes || ((UnixFileMode)((int)file.Mode >> shift) & access) == access;
    }
}
