using System.Buffers;
using System.Text.Json;

namespace Kdbus.Cli;

/// <summary>What <c>--json</c> prints. All but plain ASCII is escaped, so a peer's text cannot control a terminal.</summary>
internal static class JsonOutput
{
    public static Option<bool> Option { get; } = new("--json") { Description = "Print JSON, one value on each line." };

    public static void PrintLine(Action<Utf8JsonWriter> write)
    {
        var line = new Line();
        using (var json = new Utf8JsonWriter(line))
            write(json);
        line.Write("\n"u8);
        line.Print();
    }

    /// <summary>Writes a long line in pieces, since escaping can make it longer than any array.</summary>
    private sealed class Line : IBufferWriter<byte>
    {
        private const int PieceLength = 1 << 20;

        private readonly ArrayBufferWriter<byte> _piece = new();

        public Memory<byte> GetMemory(int sizeHint = 0) => _piece.GetMemory(sizeHint);

        public Span<byte> GetSpan(int sizeHint = 0) => _piece.GetSpan(sizeHint);

        public void Advance(int count)
        {
            _piece.Advance(count);
            if (_piece.WrittenCount >= PieceLength)
                Print();
        }

        public void Print()
        {
            StandardOutput.Write(_piece.WrittenSpan);
            _piece.ResetWrittenCount();
        }
    }
}
