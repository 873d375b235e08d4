using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>A child or a traced thread has exited or stopped. Looking leaves the event for whoever waits for it.</summary>
[StructLayout(LayoutKind.Explicit, Size = 128)]
internal readonly unsafe struct ChildEvent
{
    private const int TrappedCode = 4;
    private const int PeekAtExitsAndTraps = 0x4 | 0x01000000 | 0x40000000;

    [FieldOffset(8)] private readonly int _code;
    [FieldOffset(16)] public readonly int Id;

    /// <summary>For a stop: its signal, with the ptrace event in the second byte.</summary>
    [FieldOffset(24)] public readonly int Status;

    public bool IsStop => _code == TrappedCode;

    /// <summary>Waits for an event of one thread, or with null of any. False if there is nobody to wait for.</summary>
    public static bool TryPeek(int? id, out ChildEvent peeked)
    {
        ChildEvent info = default;
        SystemResult result;
        do
            result = SystemResult.Of(Libc.waitid(id is null ? 0 : 1, id ?? 0, &info, PeekAtExitsAndTraps));
        while (result.Error == SystemError.Interrupted);
        peeked = info;
        return !result.Failed;
    }
}
