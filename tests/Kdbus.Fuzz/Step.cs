namespace Kdbus.Fuzz;

/// <summary>
/// One step of an input that is a script. Any bytes are a script, and each target says what the fields mean. Steps start at
/// multiples of 8, so that the words of the structs in them stay aligned.
/// </summary>
internal sealed record Step(byte Actor, byte Verb, byte[] Bytes, uint Number = 0)
{
    private const int HeaderLength = 8;
    private const int MaxSteps = 64;

    public static byte[] Join(params IEnumerable<Step> steps) => [.. steps.SelectMany(step => step.Encode())];

    public static IEnumerable<Step> Split(byte[] script)
    {
        for (int at = 0, count = 0; at + HeaderLength <= script.Length && count < MaxSteps; count++)
        {
            int start = at + HeaderLength, end = Math.Min(script.Length, start + BitConverter.ToUInt16(script, at + 2));
            yield return new Step(script[at], script[at + 1], script[start..end], BitConverter.ToUInt32(script, at + 4));
            at = end + (-end & 7);
        }
    }

    private byte[] Encode() =>
    [
        Actor, Verb, .. BitConverter.GetBytes((ushort)Bytes.Length), .. BitConverter.GetBytes(Number),
        .. Bytes, .. new byte[-Bytes.Length & 7],
    ];
}
