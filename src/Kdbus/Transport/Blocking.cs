using System.Diagnostics;

namespace Kdbus.Transport;

/// <summary>Takes the outcome of an async method that was told to block, and has therefore finished.</summary>
internal static class Blocking
{
    public static T Result<T>(ValueTask<T> finished) =>
        finished.IsCompleted ? finished.GetAwaiter().GetResult() : throw new UnreachableException();

    public static void Finish(ValueTask finished)
    {
        if (!finished.IsCompleted)
            throw new UnreachableException();
        finished.GetAwaiter().GetResult();
    }
}
