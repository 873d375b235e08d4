using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>
/// Reads the completion ring. Whichever thread looks first hands each completion to the operation that has its tag.
/// </summary>
internal sealed class CompletionQueue
{
    /// <summary>The tag of all posted submissions. It shares its wake-up bit with tags that are seldom in use.</summary>
    public const uint PostedTag = 269;

    private const int PromptTagCount = 16;

    private readonly Channel _channel;
    private readonly ChannelMemory _memory;
    private readonly Lock _lock = new();
    private readonly PendingOperation?[] _operations = new PendingOperation?[ChannelLayout.PendingOperations];
    private uint _head;

    public CompletionQueue(Channel channel)
    {
        (_channel, _memory) = (channel, channel.Memory);
        PromptTags = new TagPool(channel, _operations, 0, PromptTagCount);
        WaitingTags = new TagPool(channel, _operations, PromptTagCount, _operations.Length - PromptTagCount);
    }

    /// <summary>
    /// For what the broker answers at once. Kept apart, so that waiting calls cannot use up the means to end them.
    /// </summary>
    public TagPool PromptTags { get; }

    /// <summary>For calls and waits for room.</summary>
    public TagPool WaitingTags { get; }

    /// <summary>Runs inside the pump, before any later completion is seen.</summary>
    public Action? PoolSwitched { get; set; }

    /// <summary>Runs inside the pump.</summary>
    public Action<Refusal>? PostFailed { get; set; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Pump()
    {
        if (Volatile.Read(ref _memory.Header.CompletionTail) != Volatile.Read(ref _head))
            DispatchAll();
    }

    private void DispatchAll()
    {
        lock (_lock)
        {
            // The head moves last, so a thread that finds the ring empty also finds the effects of all that was in it.
            for (; _head != Volatile.Read(ref _memory.Header.CompletionTail); Volatile.Write(ref _head, _head + 1))
                Dispatch(_memory.Mapping.At<Completion>(ChannelLayout.CompletionAt(_head)));
        }
    }

    private void Dispatch(Completion completion)
    {
        if ((completion.Flags & CompletionFlags.PoolSwitched) != 0)
            PoolSwitched?.Invoke();
        SafeFileHandle[]? handles = completion.DescriptorCount > 0 ? TakeAttachment() : null;
        if (completion.Tag < _operations.Length)
            _operations[completion.Tag]?.Complete(new Outcome(completion, handles));
        else
            PostFailed?.Invoke(completion.Refusal);
    }

    private SafeFileHandle[] TakeAttachment()
    {
        // A doorbell read here was meant for the event loop, which will now never see it.
        if (_channel.Socket.Drain())
            ThreadPool.UnsafeQueueUserWorkItem(_channel.Tasks, preferLocal: false);
        return _channel.Socket.TakeAttachment();
    }
}
