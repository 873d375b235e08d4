using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

[InlineArray(6)]
internal struct CallArguments
{
    private ulong _first;
}

/// <summary>A system call that is being held for us. Its thread cannot run until it is answered, or killed.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct TrappedCall
{
    public TrapId Id;
    public int ThreadId;
    public uint Flags;
    public uint Number;
    public uint Architecture;
    public ulong InstructionPointer;
    public CallArguments Arguments;
}

internal readonly record struct TrapId(ulong Value);

/// <summary>The descriptor on which a seccomp filter reports the calls that it traps. Any thread may use it.</summary>
internal readonly unsafe record struct SeccompListener(Descriptor Descriptor)
{
    /// <summary>
    /// The kernel's own ERESTARTSYS. Give it only to a thread with a signal pending, or the program sees the number.
    /// </summary>
    public const int RestartOrInterrupt = 512;

    private const nuint ReceiveRequest = 0xC0502100;
    private const nuint AnswerRequest = 0xC0182101;
    private const nuint IsValidRequest = 0x40082102;
    private const nuint AddDescriptorRequest = 0x40182103;
    private const nuint SetFlagsRequest = 0x40082104;
    private const uint ContinueFlag = 1;
    private const uint AnswerWithDescriptorFlag = 2;

    /// <summary>
    /// Asks the kernel to run caller and broker on one core in turn, which saves a wake-up each way. Needs Linux 6.6.
    /// </summary>
    public void PreferSameCore() => _ = Libc.ioctl(Descriptor.Number, SetFlagsRequest, (void*)1);

    /// <summary>
    /// Receives the next trapped call. Call this only when the descriptor is readable. Returns false if the call was withdrawn
    /// meanwhile.
    /// </summary>
    public bool TryReceive(out TrappedCall call)
    {
        TrappedCall received = default;
        bool succeeded = Libc.ioctl(Descriptor.Number, ReceiveRequest, &received) == 0;
        call = received;
        return succeeded;
    }

    /// <summary>
    /// Whether the thread is still held. If so, its ID has not been reused, and what was read by that ID really was its own.
    /// </summary>
    public bool IsHeld(TrapId id) => Libc.ioctl(Descriptor.Number, IsValidRequest, &id) == 0;

    /// <summary>Makes the call return 0, or fail with an errno. False if its thread was killed.</summary>
    public bool Answer(TrapId id, int errno) => Send(new Response(id, 0, -errno, 0));

    /// <summary>Lets the kernel run the call as if it had not been trapped.</summary>
    public bool Continue(TrapId id) => Send(new Response(id, 0, 0, ContinueFlag));

    /// <summary>
    /// Installs a descriptor in the held thread; the result's count is its number there. With <paramref name="asAnswer"/>, the
    /// trapped call also returns that number.
    /// </summary>
    public SystemResult Install(TrapId id, Descriptor file, bool closeOnExec, bool asAnswer = false)
    {
        var request = new Installation(
            id, asAnswer ? AnswerWithDescriptorFlag : 0, file.Number, 0, closeOnExec ? OpenFlags.CloseOnExec : default);
        SystemResult result;
        do
            result = SystemResult.Of(Libc.ioctl(Descriptor.Number, AddDescriptorRequest, &request));
        while (result.Error == SystemError.Interrupted);
        return result;
    }

    private bool Send(Response response)
    {
        SystemResult result;
        do
            result = SystemResult.Of(Libc.ioctl(Descriptor.Number, AnswerRequest, &response));
        while (result.Error == SystemError.Interrupted);
        return !result.Failed;
    }

    private readonly record struct Response(TrapId Id, long Value, int Error, uint Flags);

    private readonly record struct Installation(TrapId Id, uint Flags, int Source, int Number, OpenFlags NumberFlags);
}
