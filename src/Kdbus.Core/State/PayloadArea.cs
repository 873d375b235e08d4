namespace Kdbus.Core.State;

/// <summary>
/// Measures the bytes of a payload that are copied. A part that is not copied still takes its size modulo 8, so that later vecs
/// keep their alignment in the byte stream.
/// </summary>
internal static class PayloadArea
{
    public static int LengthOf(PayloadVec vec) => (int)(vec.Location == 0 ? vec.Size % 8 : vec.Size);

    public static int LengthOf(PayloadMemfd memfd) => (int)(memfd.Size % 8);
}
