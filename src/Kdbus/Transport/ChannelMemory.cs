using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>
/// The mapped channel. Any thread may still be looking at it when its connection is disposed, so only the finalizer unmaps it.
/// </summary>
internal sealed class ChannelMemory(Mapping mapping)
{
    ~ChannelMemory() => Mapping.Unmap();

    public Mapping Mapping { get; } = mapping;

    public ref ChannelHeader Header
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => ref Mapping.At<ChannelHeader>(0);
    }

    public ref uint FutexSleepers => ref Unsafe.As<WakeReasons, uint>(ref Header.FutexSleepers);

    public ref uint SocketSleepers => ref Unsafe.As<WakeReasons, uint>(ref Header.SocketSleepers);

    /// <summary>
    /// Whether the caller must ring the doorbell; if so, the request is cleared. The caller must have published its change and
    /// made a full fence.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool ClaimDoorbell(DoorbellRequests reason)
    {
        ref uint requests = ref Unsafe.As<DoorbellRequests, uint>(ref Header.Doorbell);
        bool claimed = (Volatile.Read(ref requests) & (uint)reason) != 0
            && (Interlocked.And(ref requests, ~(uint)reason) & (uint)reason) != 0;
        GC.KeepAlive(this);
        return claimed;
    }
}
