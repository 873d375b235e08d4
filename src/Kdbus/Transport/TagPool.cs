using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>A range of tags. Callers who find them all in use wait their turn.</summary>
[SuppressMessage("Design", "CA1001", Justification = "A semaphore whose wait handle is never asked for holds nothing.")]
internal sealed class TagPool(Channel channel, PendingOperation?[] operationsByTag, int firstTag, int count)
{
    private readonly SemaphoreSlim _turns = new(count);
    private readonly Lock _lock = new();
    private readonly Stack<PendingOperation> _spare = new();
    private int _nextTag = firstTag;

    public PendingOperation? TryRent() => _turns.Wait(0) ? Take() : null;

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<PendingOperation> RentAsync(bool blocking, CancellationToken cancellation)
    {
        await _turns.EnterAsync(blocking, cancellation).ConfigureAwait(false);
        return Take();
    }

    public void Return(PendingOperation operation)
    {
        lock (_lock)
            _spare.Push(operation);
        _turns.Release();
    }

    private PendingOperation Take()
    {
        lock (_lock)
        {
            if (_spare.TryPop(out PendingOperation? operation))
                return operation;
            int tag = _nextTag++;
            return operationsByTag[tag] = new PendingOperation(channel, this, (uint)tag);
        }
    }
}
