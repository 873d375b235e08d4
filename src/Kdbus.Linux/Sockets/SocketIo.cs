using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>What came with the bytes of one read.</summary>
/// <param name="DescriptorCount">How many descriptors were stored.</param>
/// <param name="LostDescriptors">More were sent than there was room for, in the span or in this process.</param>
/// <param name="Sender">Who wrote the bytes, if the socket passes credentials.</param>
internal readonly record struct Ancillary(int DescriptorCount, bool LostDescriptors, SocketCredentials? Sender);

internal record struct IoVector(nint Address, nuint Length);

/// <summary>Bytes, descriptors and credentials over a Unix socket. Nothing here waits, or raises SIGPIPE.</summary>
internal static unsafe class SocketIo
{
    /// <summary>The kernel's limit for one message.</summary>
    public const int MaxDescriptors = 253;

    private const int Rights = 1;
    private const int Credentials = 2;
    private const int ControlTruncated = 0x8;
    private const int DontWait = 0x40;
    private const int NoSignal = 0x4000;
    private const int CloseOnExec = 0x40000000;
    private const int ControlSpace = 32 + 16 + (4 * MaxDescriptors) + 4;

    public static SystemResult Send(
        Descriptor socket, ReadOnlySpan<byte> bytes, ReadOnlySpan<Descriptor> descriptors = default,
        SocketCredentials? sender = null)
    {
        fixed (byte* start = bytes)
            return Send(socket, [new IoVector((nint)start, (nuint)bytes.Length)], descriptors, sender);
    }

    /// <summary>Sends several pieces of pinned or native memory as one write.</summary>
    [SkipLocalsInit]
    public static SystemResult Send(
        Descriptor socket, ReadOnlySpan<IoVector> pieces, ReadOnlySpan<Descriptor> descriptors, SocketCredentials? sender = null)
    {
        Span<byte> control = stackalloc byte[ControlSpace];
        int used = 0;
        if (sender is SocketCredentials credentials)
        {
            used += WriteControl(
                control, Credentials, MemoryMarshal.AsBytes(new ReadOnlySpan<SocketCredentials>(in credentials)));
        }
        if (!descriptors.IsEmpty)
            used += WriteControl(control[used..], Rights, MemoryMarshal.AsBytes(descriptors));

        fixed (IoVector* vectors = pieces)
        fixed (byte* controlStart = control)
        {
            var message = new Message
            {
                Vectors = vectors,
                VectorCount = pieces.Length,
                Control = controlStart,
                ControlLength = used,
            };
            return SystemResult.Of(Libc.sendmsg(socket.Number, &message, DontWait | NoSignal));
        }
    }

    /// <summary>Reads what is there. A count of 0 is the end of the stream. Descriptors belong to the last bytes read.</summary>
    [SkipLocalsInit]
    public static SystemResult Receive(Descriptor socket, Span<byte> bytes, Span<Descriptor> descriptors, out Ancillary ancillary)
    {
        byte* control = stackalloc byte[ControlSpace];
        fixed (byte* start = bytes)
        {
            var vector = new IoVector((nint)start, (nuint)bytes.Length);
            var message = new Message { Vectors = &vector, VectorCount = 1, Control = control, ControlLength = ControlSpace };
            var result = SystemResult.Of(Libc.recvmsg(socket.Number, &message, DontWait | CloseOnExec));
            ancillary = result.Failed
                ? default
                : ReadControl(new ReadOnlySpan<byte>(control, (int)message.ControlLength), descriptors, message.Flags);
            return result;
        }
    }

    private static int WriteControl(Span<byte> control, int type, ReadOnlySpan<byte> data)
    {
        int length = sizeof(ControlHeader) + data.Length;
        control[..Padded(length)].Clear();
        MemoryMarshal.Write(control, new ControlHeader(length, SocketOptions.SocketLevel, type));
        data.CopyTo(control[sizeof(ControlHeader)..]);
        return Padded(length);
    }

    private static Ancillary ReadControl(ReadOnlySpan<byte> control, Span<Descriptor> descriptors, int flags)
    {
        var ancillary = new Ancillary(0, (flags & ControlTruncated) != 0, null);
        while (control.Length >= sizeof(ControlHeader))
        {
            ControlHeader header = MemoryMarshal.Read<ControlHeader>(control);
            ReadOnlySpan<byte> data = control[sizeof(ControlHeader)..(int)header.Length];
            if (header.Type == Credentials)
            {
                ancillary = ancillary with { Sender = MemoryMarshal.Read<SocketCredentials>(data) };
            }
            else if (header.Type == Rights)
            {
                ReadOnlySpan<Descriptor> received = MemoryMarshal.Cast<byte, Descriptor>(data);
                int kept = Math.Min(received.Length, descriptors.Length);
                received[..kept].CopyTo(descriptors);
                Descriptor.CloseAll(received[kept..]);
                bool lostDescriptors = ancillary.LostDescriptors || kept < received.Length;
                ancillary = ancillary with { DescriptorCount = kept, LostDescriptors = lostDescriptors };
            }
            control = control[Math.Min(Padded((int)header.Length), control.Length)..];
        }
        return ancillary;
    }

    private static int Padded(int length) => (length + 7) & ~7;

    private record struct ControlHeader(nint Length, int Level, int Type);

    [StructLayout(LayoutKind.Sequential)]
    private struct Message
    {
        public nint Name;
        public uint NameLength;
        public IoVector* Vectors;
        public nint VectorCount;
        public byte* Control;
        public nint ControlLength;
        public int Flags;
    }
}
