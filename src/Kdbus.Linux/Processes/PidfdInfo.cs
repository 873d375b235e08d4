using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>The first version of the kernel's <c>struct pidfd_info</c>. All IDs are those of the reader's namespaces.</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
internal readonly struct PidfdInfo
{
    // The kernel fills in these two groups of fields whether or not they are asked for.
    private const ulong ProcessIdsAndCredentials = 0b11;

    [FieldOffset(0)] private readonly ulong _filledIn;
    [FieldOffset(24)] public readonly int ParentId;
    [FieldOffset(28)] public readonly uint UserId;
    [FieldOffset(32)] public readonly uint GroupId;
    [FieldOffset(36)] public readonly uint EffectiveUserId;
    [FieldOffset(40)] public readonly uint EffectiveGroupId;
    [FieldOffset(44)] public readonly uint SavedUserId;
    [FieldOffset(48)] public readonly uint SavedGroupId;
    [FieldOffset(52)] public readonly uint FileSystemUserId;
    [FieldOffset(56)] public readonly uint FileSystemGroupId;

    public bool HasIds => (_filledIn & ProcessIdsAndCredentials) == ProcessIdsAndCredentials;
}
