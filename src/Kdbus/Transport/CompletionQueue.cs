using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>
/// Reads the completion ring. Whichever thread looks first hands each completion to the operation that has its tag.
/// </summary>
internal sealed class CompletionQueue(Channel channel)
{
    private readonly ChannelMemory _memory = channel.Memory;
    private readonly Lock _lock = new();
    private uint _head;

    public TagTable Tags { get; } = new();

    /// <summary>How many completions have been dispatched.</summary>
    public uint Head => Volatile.Read(ref _head);

    /// <summary>Called from <see cref="Pump"/> when the pool was switched, before any later completion is seen.</summary>
    public Action? PoolSwitched { get; set; }

    /// <summary>Called from <see cref="Pump"/> when a posted submission has failed.</summary>
    public Action<Excess>? PostFailed { get; set; }

    /// <summary>Called on the thread pool, for a message that was handed over when nobody waited for it any more.</summary>
    public Action<Outcome>? MessageUnclaimed { get; set; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Pump()
    {
        if (Volatile.Read(ref _memory.Header.CompletionTail) != Volatile.Read(ref _head))
            DispatchAll();
    }

    /// <summary>Frees the message, if any, that an outcome has brought. The caller may hold any lock.</summary>
    public void DiscardMessage(in Outcome outcome)
    {
        if (outcome is { Refusal: Refusal.None, Completion.Size: > 0 } && MessageUnclaimed is { } discard)
            ThreadPool.QueueUserWorkItem(discard, outcome, preferLocal: false);
    }

    /// <summary>
    /// Has an operation that the broker has run copy its command out of the channel, unless it has completed. The caller holds
    /// the lock of the submission queue.
    /// </summary>
    public void SaveWriteBack(PendingOperation operation, in Ticket ticket)
    {
        lock (_lock)
        {
            if (Tags.IsOpen(ticket))
                operation.CopyWriteBack();
        }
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
        if (completion.Tag == TagTable.Posted)
            PostFailed?.Invoke(completion.Excess);
        else
            Tags.Resolve(completion)?.Complete(new Outcome(completion, handles));
    }

    private SafeFileHandle[] TakeAttachment()
    {
        // A doorbell read here was meant for the event loop, which will now never see it.
        if (channel.Socket.Drain())
            channel.Tasks.ExecuteSoon();
        return channel.Socket.TakeAttachment();
    }
}
