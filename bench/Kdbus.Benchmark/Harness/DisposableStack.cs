using System.Diagnostics.CodeAnalysis;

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

    /// <summary>Makes the object, and owns it, only once it is used.</summary>
    public Lazy<T> AddOnUse<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicParameterlessConstructor)] T>(
        Func<T> create) where T : IDisposable => new(() => Add(create()));

    public void Dispose()
    {
        while (_owned.TryPop(out IDisposable? item))
            item.Dispose();
    }
}
