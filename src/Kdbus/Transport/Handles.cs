using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Transport;

/// <summary>Converts between the safe handles that users hold and the plain descriptors that system calls take.</summary>
internal static class Handles
{
    public static SafeFileHandle ToHandle(this Descriptor descriptor) => new(descriptor.Number, ownsHandle: true);

    /// <summary>Returns the descriptor of a handle, which the caller must keep open while it uses that.</summary>
    public static Descriptor AsDescriptor(this SafeHandle handle) => new((int)handle.DangerousGetHandle());

    public static void DisposeAll(this SafeFileHandle?[] handles)
    {
        foreach (SafeFileHandle? handle in handles)
            handle?.Dispose();
    }
}

/// <summary>Keeps handles open, whatever other threads do with them, until it is disposed.</summary>
internal struct BorrowedHandles : IDisposable
{
    private HandleArray _handles;

    public int Count { get; private set; }

    public Descriptor Add(SafeHandle handle)
    {
        bool added = false;
        handle.DangerousAddRef(ref added);
        _handles[Count++] = handle;
        return handle.AsDescriptor();
    }

    public readonly ReadOnlySpan<Descriptor> CopyTo(Span<Descriptor> descriptors)
    {
        for (int i = 0; i < Count; i++)
            descriptors[i] = _handles[i].AsDescriptor();
        return descriptors[..Count];
    }

    public void Dispose()
    {
        while (Count > 0)
            _handles[--Count].DangerousRelease();
    }

    [InlineArray(ChannelLayout.AttachedDescriptors)]
    private struct HandleArray
    {
        private SafeHandle _first;
    }
}
