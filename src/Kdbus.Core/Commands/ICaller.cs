using Kdbus.Core.Identities;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Commands;

/// <summary>The thread that issued a command, as its transport knows it.</summary>
internal interface ICaller : ISender, IClientMemory, IDescriptorInstaller
{
    private const ulong MaxPayloadSize = AbiLimits.VecBytes;

    /// <summary>
    /// The most that all vecs of a message may add up to. They can all name the same memory, so without a bound a small
    /// client could make the broker copy 2 GiB.
    /// </summary>
    ulong PayloadLimit => MaxPayloadSize;

    /// <summary>Whether its RECV is for the message that was last peeked at, and no other.</summary>
    bool ReceivesPeeked => false;

    /// <summary>Whether the range lies within the caller's address space. It need not be mapped.</summary>
    bool IsAddressable(ulong address, ulong size);

    bool TryWrite(ulong address, ReadOnlySpan<byte> source);

    /// <summary>Duplicates one of the caller's descriptors into the broker.</summary>
    Refusal Import(int descriptor, out FileToken file);

    /// <summary>
    /// Checks a descriptor that cancels this command by becoming readable, and keeps it in case the command waits.
    /// </summary>
    Refusal SetCancelDescriptor(int descriptor);

    /// <summary>
    /// Resumes an earlier wait for the reply to this cookie, if one was interrupted. Returns whether there was one.
    /// </summary>
    bool TryResumeCall(ulong cookie);

    NamespaceView CaptureView();

    /// <summary>Finds a process or thread by the number that it has in the caller's pid namespace.</summary>
    bool TryFindProcess(ulong id, out NestedPid pid);
}
