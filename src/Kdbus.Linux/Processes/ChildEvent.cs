using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>
/// The exit or stop of a child or a traced thread. Peeking does not consume the event, so another waiter still gets it.
/// </summary>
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

    /// <summary>
    /// Waits for an event of one thread, or of any if the ID is null. Returns false if there is nobody to wait for.
    /// </summary>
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
