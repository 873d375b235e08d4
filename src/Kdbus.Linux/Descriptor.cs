using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>A file descriptor. It is a plain number: whoever opened it closes it.</summary>
internal readonly unsafe record struct Descriptor(int Number)
{
    private const int DuplicateCloseOnExec = 1030;
    private const uint NonBlockingRequest = 0x5421;

    public static Descriptor None => new(-1);

    public bool IsValid => Number >= 0;

    public static void CloseAll(ReadOnlySpan<Descriptor> descriptors)
    {
        foreach (Descriptor descriptor in descriptors)
            descriptor.Close();
    }

    public void Close()
    {
        // Linux frees the number whatever close reports.
        if (IsValid)
            _ = Libc.close(Number);
    }

    public SystemResult Duplicate(out Descriptor copy) => SystemResult.Of(Libc.fcntl(Number, DuplicateCloseOnExec, 0), out copy);

    /// <summary>
    /// Makes the target number refer to this file, close-on-exec, and closes the file that it referred to before.
    /// </summary>
    public SystemResult DuplicateOnto(Descriptor target) =>
        SystemResult.Of(Libc.dup3(Number, target.Number, (int)OpenFlags.CloseOnExec));

    public SystemResult Read(Span<byte> buffer)
    {
        fixed (byte* bytes = buffer)
            return SystemResult.Of(Libc.read(Number, bytes, (nuint)buffer.Length));
    }

    public SystemResult ReadAt(Span<byte> buffer, long offset)
    {
        fixed (byte* bytes = buffer)
            return SystemResult.Of(Libc.pread(Number, bytes, (nuint)buffer.Length, offset));
    }

    public SystemResult Write(ReadOnlySpan<byte> buffer)
    {
        fixed (byte* bytes = buffer)
            return SystemResult.Of(Libc.write(Number, bytes, (nuint)buffer.Length));
    }

    public SystemResult Control(uint request, nint argument) => SystemResult.Of(Libc.ioctl(Number, request, (void*)argument));

    public SystemResult SetBlocking(bool blocking)
    {
        int nonBlocking = blocking ? 0 : 1;
        return Control(NonBlockingRequest, (nint)(&nonBlocking));
    }

    /// <summary>Waits for one of the events, for ever if the time is -1. Gives none after a time-out or a signal.</summary>
    public PollEvents Poll(PollEvents wanted, int milliseconds)
    {
        var request = new PollRequest { Descriptor = Number, Wanted = (ushort)wanted };
        return Libc.poll(&request, 1, milliseconds) > 0 ? (PollEvents)request.Ready : PollEvents.None;
    }

    /// <summary>
    /// Waits until the descriptor is readable, with a timeout that may be under a millisecond. The kernel adds its timer slack.
    /// </summary>
    public void WaitUntilReadable(ulong nanoseconds)
    {
        var request = new PollRequest { Descriptor = Number, Wanted = (ushort)PollEvents.Readable };
        var timeout = TimeSpec.From(nanoseconds);
        _ = Libc.ppoll(&request, 1, &timeout, null);
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct PollRequest
    {
        public int Descriptor;
        public ushort Wanted;
        public ushort Ready;
    }
}
