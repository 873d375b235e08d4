using System.Runtime.CompilerServices;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Channels;

/// <summary>
/// The broker's side of the memory that it shares with one client. The client can write all of it, so the broker keeps its
/// own positions here, only ever publishes them, and hands out copies of what it reads.
/// </summary>
internal sealed class Channel(Mapping memory) : IDisposable
{
    private uint _submissionHead;
    private uint _submissionTail;
    private uint _releaseHead;
    private uint _completionTail;

    public Mapping Memory { get; private set; } = memory;

    public ref ChannelHeader Header => ref Memory.At<ChannelHeader>(0);

    /// <summary>The reasons to wake the client that have arisen since it was last woken.</summary>
    public WakeReasons PendingWakeReasons { get; set; }

    public bool HasSubmissions => Volatile.Read(ref Header.SubmissionTail) != _submissionHead;

    /// <summary>
    /// Counts the submissions that are ready. More than the ring holds means that the client has corrupted its position.
    /// </summary>
    public uint CountSubmissions() => (_submissionTail = Volatile.Read(ref Header.SubmissionTail)) - _submissionHead;

    public bool TryPeekSubmission(out Submission submission)
    {
        submission = _submissionHead == _submissionTail
            ? default
            : Memory.At<Submission>(ChannelLayout.SubmissionAt(_submissionHead));
        Memory.Prefetch(submission.Address);
        return _submissionHead != _submissionTail;
    }

    public void ConsumeSubmission()
    {
        uint ahead = ++_submissionHead + ChannelLayout.PrefetchDistance;
        if ((int)(_submissionTail - ahead) > 0)
            Memory.Prefetch(Memory.At<Submission>(ChannelLayout.SubmissionAt(ahead)).Address);
    }

    public void PublishSubmissionHead()
    {
        Volatile.Write(ref Header.SubmissionHead, _submissionHead);
        PendingWakeReasons |= WakeReasons.Space;
    }

    public uint CountReleases() => Volatile.Read(ref Header.ReleaseTail) - _releaseHead;

    public ulong TakeRelease() => Volatile.Read(ref Memory.At<ulong>(ChannelLayout.ReleaseAt(_releaseHead++)));

    public void PublishReleaseHead()
    {
        Volatile.Write(ref Header.ReleaseHead, _releaseHead);
        PendingWakeReasons |= WakeReasons.Space;
    }

    public void Publish(in Completion completion)
    {
        Memory.At<Completion>(ChannelLayout.CompletionAt(_completionTail)) = completion;
        Volatile.Write(ref Header.CompletionTail, ++_completionTail);
        PendingWakeReasons |= ChannelLayout.WakeReasonOf(completion.Tag);
    }

    /// <summary>
    /// Tells the client when to ring the doorbell. This is a full fence, so that work which the client published before it saw
    /// the request is seen afterwards.
    /// </summary>
    public void RequestDoorbell(DoorbellRequests requests) =>
        Interlocked.Exchange(ref Unsafe.As<DoorbellRequests, uint>(ref Header.Doorbell), (uint)requests);

    /// <summary>
    /// Wakes the threads that sleep on the futex for the pending reasons, and says whether any waits for them on the socket.
    /// </summary>
    public bool WakeSleepers()
    {
        uint reasons = (uint)PendingWakeReasons;
        if (reasons == 0)
            return false;
        PendingWakeReasons = WakeReasons.None;
        Interlocked.MemoryBarrier();

        ref ChannelHeader header = ref Header;
        if (TryClear(ref header.FutexSleepers, reasons))
        {
            Interlocked.Increment(ref header.WakeSequence);
            Futex.Wake(ref header.WakeSequence, reasons);
        }
        return TryClear(ref header.SocketSleepers, reasons);
    }

    public void Dispose()
    {
        Memory.Unmap();
        Memory = default;
    }

    private static bool TryClear(ref WakeReasons sleepers, uint reasons)
    {
        ref uint bits = ref Unsafe.As<WakeReasons, uint>(ref sleepers);
        if ((Volatile.Read(ref bits) & reasons) == 0)
            return false;

        // Not Interlocked.And: that is a compare-and-swap loop, which a client could keep going for ever.
        uint seen = Volatile.Read(ref bits);
        _ = Interlocked.CompareExchange(ref bits, seen & ~reasons, seen);
        return true;
    }
}
