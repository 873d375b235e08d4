using System.Runtime.InteropServices;

namespace Kdbus.Messages;

/// <summary>Lends copies of messages, which the garbage collector takes back.</summary>
internal sealed class CopiedLeases : ILender
{
    private static readonly CopiedLeases Lender = new();

    private readonly Lock _lock = new();

    public static Lease Of(ReadOnlySpan<byte> message, IReceivingConnection connection)
    {
        byte[] copy = GC.AllocateUninitializedArray<byte>(message.Length, pinned: true);
        message.CopyTo(copy);
        var lease = new Lease(Lender, connection) { OwnBuffer = copy };
        var memory = new Mapping(Marshal.UnsafeAddrOfPinnedArrayElement(copy, 0), message.Length);
        lease.Begin(memory, replyNeedsAttestation: false);
        return lease;
    }

    public void Return(Lease lease, long version)
    {
        lock (_lock)
        {
            if (lease.Version == version)
                lease.End().Views?.Close(null);
        }
    }
}
