namespace Kdbus.Benchmark.Harness;

/// <summary>Owns objects, and disposes the newest first.</summary>
internal sealed class DisposableStack : IDisposable
{
    private readonly Stack<IDisposable> _owned = [];

    public T Add<T>(T item) where T : IDisposable
    {
        _owned.Push(item);
        return item;
    }

    public void Dispose()
    {
        while (_owned.TryPop(out IDisposable? item))
            item.Dispose();
    }
}
