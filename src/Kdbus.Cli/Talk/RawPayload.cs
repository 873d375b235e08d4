using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.Unicode;
using Kdbus.Protocol;

namespace Kdbus.Cli;

/// <summary>Shows received bytes whose meaning we do not know.</summary>
internal static class RawPayload
{
    /// <summary>
    /// Returns the first bytes of a payload, without joining all its parts. Text is not cut within a character.
    /// </summary>
    public static byte[] StartOf(Message message, int max)
    {
        List<byte> start = [];
        foreach (ReceivedPart part in message.Parts)
        {
            if (start.Count < max)
                start.AddRange(part.Span[..(int)Math.Min(part.Length, (ulong)(max - start.Count))]);
        }
        return message.PayloadLength > (ulong)max ? WithoutCutCharacter([.. start]) : [.. start];
    }

    /// <summary>Drops the last bytes of the start of a payload, if it is text that ends within a character.</summary>
    public static byte[] WithoutCutCharacter(byte[] bytes) =>
        Rune.DecodeLastFromUtf8(bytes, out _, out int partial) == OperationStatus.NeedMoreData
        && Utf8.IsValid(bytes.AsSpan(..^partial))
            ? bytes[..^partial]
            : bytes;

    /// <summary>
    /// Makes bytes safe for a terminal. It keeps newlines and tabs, and escapes other controls and whatever is not UTF-8.
    /// </summary>
    public static string ForTerminal(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder();
        for (int length; !bytes.IsEmpty; bytes = bytes[length..])
        {
            if (Rune.DecodeFromUtf8(bytes, out Rune rune, out length) == OperationStatus.Done)
            {
                text.Append(rune.Value is '\n' or '\t' ? rune.ToString() : PeerText.Escape(rune.ToString()));
                continue;
            }
            foreach (byte stray in bytes[..length])
                text.Append(CultureInfo.InvariantCulture, $"\\x{stray:x2}");
        }
        return text.ToString();
    }

    /// <summary>Adds <c>text</c>, or <c>base64</c> for bytes that are not UTF-8, to an object.</summary>
    public static void WriteContent(Utf8JsonWriter json, ReadOnlySpan<byte> bytes)
    {
        // Write in segments, since the writer refuses a very long value in one piece.
        const int Segment = 1 << 20;
        bool isText = Utf8.IsValid(bytes);
        json.WritePropertyName(isText ? "text" : "base64");
        do
        {
            ReadOnlySpan<byte> segment = bytes[..Math.Min(Segment, bytes.Length)];
            bytes = bytes[segment.Length..];
            if (isText)
                json.WriteStringValueSegment(segment, isFinalSegment: bytes.IsEmpty);
            else
                json.WriteBase64StringSegment(segment, isFinalSegment: bytes.IsEmpty);
        }
        while (!bytes.IsEmpty);
    }
}
