using System.Globalization;
using System.Text.Json;

namespace Kdbus.Cli;

/// <summary>The start of a sample, copied to where its publisher cannot change it between a check and its use.</summary>
internal sealed record SampleExcerpt(DateTime Time, ConnectionId Publisher, ulong Number, int Length, byte[] Bytes)
{
    public static SampleExcerpt Of(StreamSample sample, int maxBytes)
    {
        ReadOnlySpan<byte> payload = sample.Payload;
        byte[] copy = payload[..Math.Min(payload.Length, maxBytes)].ToArray();
        return new SampleExcerpt(DateTime.UtcNow, sample.Publisher, sample.Number, payload.Length, copy);
    }

    public bool IsCut => Bytes.Length < Length;
}

/// <summary>Prints samples and losses, in the forms that the monitor has for raw messages.</summary>
internal sealed class SamplePrinter(bool asJson, bool inHex)
{
    public void Print(SampleExcerpt sample)
    {
        if (asJson)
            JsonOutput.PrintLine(json => Write(json, sample));
        else
            StandardOutput.WriteLine(LineOf(sample));
    }

    public void PrintLoss(ulong count)
    {
        Terminal.WriteLine($"samples lost: {count}");
        if (asJson)
            JsonOutput.PrintLine(json => TrafficJson.WriteDrops(json, count));
    }

    private string LineOf(SampleExcerpt sample)
    {
        string time = sample.Time.ToString("HH:mm:ss.ffffff", CultureInfo.InvariantCulture);
        string line = $"{time} {sample.Publisher} #{sample.Number} {(sample.Length == 1 ? "1 byte" : $"{sample.Length} bytes")}";
        if (sample.Bytes is [])
            return line;
        string content = inHex ? Convert.ToHexStringLower(sample.Bytes) : DBusBodyText.Quote(sample.Bytes);
        return $"{line} {content}{(sample.IsCut ? "..." : "")}";
    }

    private void Write(Utf8JsonWriter json, SampleExcerpt sample)
    {
        json.WriteStartObject();
        json.WriteString("time", sample.Time);
        json.WriteString("kind", "sample");
        json.WriteString("publisher", $"{sample.Publisher}");
        json.WriteNumber("number", sample.Number);
        json.WriteNumber("length", sample.Length);
        if (inHex)
            json.WriteString("hex", Convert.ToHexStringLower(sample.Bytes));
        else
            RawPayload.WriteContent(json, sample.IsCut ? RawPayload.WithoutCutCharacter(sample.Bytes) : sample.Bytes);
        json.WriteEndObject();
    }
}
