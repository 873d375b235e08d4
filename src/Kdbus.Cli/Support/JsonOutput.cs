using System.Buffers;
using System.Text.Json;

namespace Kdbus.Cli;

/// <summary>What <c>--json</c> prints. All but plain ASCII is escaped, so a peer's text cannot steer a terminal.</summary>
internal static class JsonOutput
{
    public static Option<bool> Option { get; } = new("--json") { Description = "Print JSON, one value on each line." };

    public static void PrintLine(Action<Utf8JsonWriter> write)
    {
        var line = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(line))
            write(json);
        line.Write("\n"u8);
        StandardOutput.Write(line.WrittenSpan);
    }
}
