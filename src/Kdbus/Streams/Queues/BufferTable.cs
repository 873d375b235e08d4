namespace Kdbus.Streams.Queues;

/// <summary>A published sample: its number, and where it lies in the arena.</summary>
internal readonly record struct SampleRecord(ulong Number, int Buffer, int Length);

/// <summary>
/// Counts the users of each buffer of an arena: loans, the history, and subscribers. The buffer that was freed last is taken
/// first, so that a stream touches few pages and finds them in the cache.
/// </summary>
internal sealed class BufferTable
{
    private readonly List<int> _users = [];
    private readonly Stack<int> _free = new();

    /// <summary>How many buffers have ever been taken.</summary>
    public int Touched => _users.Count;

    /// <summary>Takes a free buffer. The shares of all users are bounded so that the arena always has one.</summary>
    public int Take()
    {
        if (!_free.TryPop(out int buffer))
        {
            buffer = _users.Count;
            _users.Add(0);
            _free.EnsureCapacity(_users.Capacity);
        }
        _users[buffer] = 1;
        return buffer;
    }

    public void Share(int buffer) => _users[buffer]++;

    public void Release(int buffer)
    {
        if (--_users[buffer] == 0)
            _free.Push(buffer);
    }
}
