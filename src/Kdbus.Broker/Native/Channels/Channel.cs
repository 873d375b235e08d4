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

    /// <summary>What has happened since sleepers were last woken.</summary>
    public WakeReasons News { get; set; }

    public bool HasSubmissions => Volatile.Read(ref Header.SubmissionTail) != _submissionHead;

    /// <summary>How many submissions are ready. More than the ring holds means that its position is rubbish.</summary>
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
        News |= WakeReasons.Space;
    }

    public uint CountReleases() => Volatile.Read(ref Header.ReleaseTail) - _releaseHead;

    public ulong TakeRelease() => Volatile.Read(ref Memory.At<ulong>(ChannelLayout.ReleaseAt(_releaseHead++)));

    public void PublishReleaseHead()
    {
        Volatile.Write(ref Header.ReleaseHead, _releaseHead);
        News |= WakeReasons.Space;
    }

    public void Publish(in Completion completion)
    {
        Memory.At<Completion>(ChannelLayout.CompletionAt(_completionTail)) = completion;
        Volatile.Write(ref Header.CompletionTail, ++_completionTail);
        News |= ChannelLayout.WakeReasonOf(completion.Tag);
    }

    /// <summary>Is a full fence, so that work published before the client saw the request is seen afterwards.</summary>
    public void RequestDoorbell(DoorbellRequests requests) =>
        Interlocked.Exchange(ref Unsafe.As<DoorbellRequests, uint>(ref Header.Doorbell), (uint)requests);

    /// <summary>Wakes the threads that sleep for the news, and says whether somebody waits for it on the socket.</summary>
    public bool WakeSleepers()
    {
        uint news = (uint)News;
        if (news == 0)
            return false;
        News = WakeReasons.None;
        Interlocked.MemoryBarrier();

        ref ChannelHeader header = ref Header;
        if (TryClear(ref header.FutexSleepers, news))
        {
            Interlocked.Increment(ref header.WakeSequence);
            Futex.Wake(ref header.WakeSequence, news);
        }
        return TryClear(ref header.SocketSleepers, news);
    }

    public void Dispose()
    {
        Memory.Unmap();
        Memory = default;
    }

    private static bool TryClear(ref WakeReasons sleepers, uint news)
    {
        ref uint bits = ref Unsafe.As<WakeReasons, uint>(ref sleepers);
        if ((Volatile.Read(ref bits) & news) == 0)
            return false;

        // Not Interlocked.And: that is a compare-and-swap loop, which a client could keep going for ever.
        uint seen = Volatile.Read(ref bits);
        _ = Interlocked.CompareExchange(ref bits, seen & ~news, seen);
        return true;
    }
}
