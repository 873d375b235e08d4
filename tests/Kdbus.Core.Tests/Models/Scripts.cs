using CsCheck;

namespace Kdbus.Core.Tests;

internal static class Scripts
{
    /// <summary>Checks the same random lists of steps in every run. CsCheck's own sampling seeds only its first.</summary>
    public static void Check<T>(Gen<T> step, int length, int count, Action<T[]> check)
    {
        var random = new PCG(stream: 1, seed: 2015);
        for (int i = 0; i < count; i++)
            check(step.Array[length].Generate(random, null, out _));
    }
}
