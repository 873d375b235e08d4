using System.Runtime.CompilerServices;

namespace Kdbus.Compatibility;

internal sealed class CheckFailedException(string message) : Exception(message);

/// <summary>Assertions that throw <see cref="CheckFailedException"/>.</summary>
internal static class Expect
{
    public static void Equal<T>(T expected, T actual, [CallerArgumentExpression(nameof(actual))] string what = "")
    {
        if (!EqualityComparer<T>.Default.Equals(expected, actual))
            throw new CheckFailedException($"{what} is '{actual}', not '{expected}'");
    }

    public static void Bytes(ReadOnlySpan<byte> expected, ReadOnlySpan<byte> actual)
    {
        if (!actual.SequenceEqual(expected))
        {
            throw new CheckFailedException(
                $"{actual.Length} bytes differ from the {expected.Length} expected, at {actual.CommonPrefixLength(expected)}");
        }
    }

    public static void Fails(Errno expected, Func<Message> call)
    {
        try
        {
            call().Dispose();
        }
        catch (BusException failure) when (failure.Errno == expected)
        {
            return;
        }
        throw new CheckFailedException($"a call was answered that should have failed with {expected}");
    }
}
