namespace Kdbus.Protocol;

internal static class Alignment
{
    public static int Pad8(int size) => (size + 7) & ~7;

    public static long Pad8(long size) => (size + 7) & ~7L;
}
