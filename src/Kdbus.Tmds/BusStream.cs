using System.Text;
using Kdbus.Connection;

namespace Kdbus.Tmds;

/// <summary>
/// A native connection that looks to Tmds like the socket of a bus. It takes one read and one write at a time, both
/// asynchronous, and answers the authentication itself: the broker knows the user already.
/// </summary>
internal sealed class BusStream : Stream
{
    private readonly ByteQueue _written = new();
    private readonly OutboundSender _outbound;
    private readonly ReadPump _reads;
    private bool _hasBegun;

    public BusStream(BusConnection bus)
    {
        var calls = new OrderedCalls(bus);
        (Bus, _outbound) = (bus, new OutboundSender(bus, calls));
        _reads = new ReadPump(Encoding.ASCII.GetBytes($"OK {bus.BusId:N}\r\n"), calls);
    }

    public BusConnection Bus { get; }

    public override bool CanRead => true;

    public override bool CanWrite => true;

    public override bool CanSeek => false;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    private static ReadOnlySpan<byte> EndOfAuthentication => "BEGIN\r\n"u8;

    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default) =>
        _reads.ReadAsync(buffer);

    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        // Look at a new message before copying it.
        if (_hasBegun && _written.Bytes.IsEmpty && buffer.Length >= DBusParser.PrefixLength
            && DBusParser.Measure(buffer.Span) is > DBusParser.MaxMessageLength and long claimed)
        {
            throw TooLong(claimed);
        }
        _written.Append(buffer.Span);
        if (!_hasBegun && _written.Bytes.Span.IndexOf(EndOfAuthentication) is >= 0 and int end)
        {
            _written.Remove(end + EndOfAuthentication.Length);
            _hasBegun = true;
        }
        while (_hasBegun && MeasureWholeMessage() is int length)
        {
            await _outbound.SendAsync(_written.Bytes[..length]).ConfigureAwait(false);
            _written.Remove(length);
        }
    }

    public override void Flush()
    {
    }

    public override int Read(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override void Write(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            Bus.Dispose();
            _reads.Stop();
        }
        base.Dispose(disposing);
    }

    private static IOException TooLong(long length) =>
        new($"Cannot send a message: it has {length} bytes, over the limit of {DBusParser.MaxMessageLength}.");

    /// <summary>Returns the length of the first message if all of it is there, and otherwise makes room for the rest.</summary>
    private int? MeasureWholeMessage()
    {
        ReadOnlySpan<byte> bytes = _written.Bytes.Span;
        if (bytes.Length < DBusParser.PrefixLength)
            return null;
        long length = DBusParser.Measure(bytes) ?? throw new IOException("Cannot send a message: it is not D-Bus.");
        if (length > DBusParser.MaxMessageLength)
            throw TooLong(length);
        if (length <= bytes.Length)
            return (int)length;
        _written.Reserve((int)length);
        return null;
    }
}
