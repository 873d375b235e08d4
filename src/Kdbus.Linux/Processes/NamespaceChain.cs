namespace Kdbus.Linux;

/// <summary>A namespace, and for a user namespace the user who made it.</summary>
internal readonly record struct NamespaceLink(ulong Inode, uint Owner);

internal static unsafe class NamespaceChain
{
    private const nuint GetParent = 0xB702;
    private const nuint GetOwnerUser = 0xB704;

    /// <summary>
    /// Returns the namespace behind a link such as <c>ns/pid</c>, then its ancestors as far as ours. The list is empty if the
    /// link cannot be opened.
    /// </summary>
    public static List<NamespaceLink> Read(ProcDirectory process, ReadOnlySpan<byte> link)
    {
        List<NamespaceLink> chain = [];
        Files.Open(process.Descriptor, link, OpenFlags.ReadOnly, out Descriptor current);
        while (current.IsValid)
        {
            uint owner = uint.MaxValue;
            _ = Libc.ioctl(current.Number, GetOwnerUser, &owner);
            Files.Status(current, out FileStatus status);
            chain.Add(new NamespaceLink(status.Identity.Inode, owner));
            SystemResult.Of(Libc.ioctl(current.Number, GetParent, null), out Descriptor parent);
            current.Close();
            current = parent;
        }
        return chain;
    }
}
