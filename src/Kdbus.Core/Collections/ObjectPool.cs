namespace Kdbus.Core.Collections;

/// <summary>Keeps used objects for reuse, so that steady routing allocates nothing.</summary>
internal sealed class ObjectPool<T> where T : class, new()
{
    // Enough for busy traffic; the rest of a burst goes to the garbage collector.
    private const int Capacity = 4096;

    private readonly Stack<Spare> _spares = new();

    public T Rent() => _spares.TryPop(out Spare spare) ? spare.Item : new T();

    public void Return(T item)
    {
        if (_spares.Count < Capacity)
            _spares.Push(new Spare(item));
    }

    // Storing into an array of structs needs no covariance check.
    private readonly record struct Spare(T Item);
}
