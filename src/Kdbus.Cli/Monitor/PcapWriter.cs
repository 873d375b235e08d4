using System.Runtime.InteropServices;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Writes a pcap file of D-Bus messages. Nothing is buffered, so the file is whole between any two of them.</summary>
internal sealed class PcapWriter : IDisposable
{
    private const uint NanosecondMagic = 0xA1B23C4D;
    private const uint DBusLinkType = 231;

    // The capture file, or null for standard output.
    private readonly FileStream? _file;

    public PcapWriter(string path)
    {
        var options = new FileStreamOptions
        {
            Mode = FileMode.Create,
            Access = FileAccess.Write,
            Share = FileShare.Read,
            BufferSize = 0,
            UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite,
        };
        _file = path == "-" ? null : new FileStream(path, options);
        Write([.. BytesOf([NanosecondMagic]), .. BytesOf<ushort>([2, 4]), .. BytesOf<uint>([0, 0, SnapLength, DBusLinkType])]);
    }

    private static uint SnapLength => DBusParser.MaxMessageLength;

    public void Write(ulong nanoseconds, DBusMessage message)
    {
        // Writing the true sender may have made the header longer than it was on the bus, and so the message longer than the
        // limit.
        uint length = (uint)message.Length, kept = Math.Min(length, SnapLength);
        var time = TimeSpec.From(nanoseconds);
        ReadOnlySpan<byte> body = message.Body.Span[..((int)kept - message.Header.Length)];
        Write([.. BytesOf([(uint)time.Seconds, (uint)time.Nanoseconds, kept, length]), .. message.Header.Span, .. body]);
    }

    public void Dispose() => _file?.Dispose();

    private static ReadOnlySpan<byte> BytesOf<T>(ReadOnlySpan<T> numbers) where T : struct => MemoryMarshal.AsBytes(numbers);

    private void Write(ReadOnlySpan<byte> bytes)
    {
        if (_file is null)
            StandardOutput.Write(bytes);
        else
            _file.Write(bytes);
    }
}
