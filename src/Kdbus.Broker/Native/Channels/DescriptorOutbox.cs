using System.Runtime.CompilerServices;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Core.Resources;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Channels;

/// <summary>
/// Publishes completions, after sending the descriptors that go with them. The kernel charges descriptors in flight to the
/// broker, so a client gets only a few at a time; the rest wait here, those of messages still charged to their senders.
/// </summary>
internal sealed class DescriptorOutbox : IDescriptorInstaller, ITimerTarget, IDisposable
{
    private const int MaxUnread = ChannelLayout.AttachedDescriptors;
    private static readonly TimeSpan FirstRetry = TimeSpan.FromMilliseconds(1);
    private static readonly TimeSpan MaxRetryDelay = TimeSpan.FromSeconds(1);

    private readonly Flushable _client;
    private readonly ClientSocket _socket;
    private readonly Channel _channel;
    private readonly OfferBatch _offerBatch;
    private readonly Queue<PendingCompletion> _pending = new();
    private readonly LoopTimer _retry;
    private TimeSpan _retryDelay = FirstRetry;
    private PendingCompletion _next;
    private int _unread;

    public DescriptorOutbox(EventLoop loop, Flushable client, ClientSocket socket, Channel channel, OfferBatch offerBatch) =>
        (_client, _socket, _channel, _offerBatch, _retry) = (client, socket, channel, offerBatch, new LoopTimer(loop, this));

    /// <summary>The number of completions that are held back until their descriptors can be sent.</summary>
    public int Count => _pending.Count;

    /// <summary>Adds a message's descriptor to the next completion.</summary>
    public int Install(FileSet files, FileToken file)
    {
        _next.Files ??= files.Share();
        _next.Descriptors[_next.Completion.DescriptorCount] = new Descriptor(file.Value);
        return _next.Completion.DescriptorCount++;
    }

    /// <summary>Adds a descriptor of the broker's own to the next completion, and closes it once it is sent.</summary>
    public void Give(Descriptor descriptor) => _next.Descriptors[_next.Completion.DescriptorCount++] = descriptor;

    /// <summary>
    /// Publishes a completion, after the descriptors that were added for it. A wait may end in the middle of another command,
    /// and then passes false for <paramref name="takesDescriptors"/>.
    /// </summary>
    public void Complete(Completion completion, bool takesDescriptors = true)
    {
        _offerBatch.Publish();
        completion.Errno = (ushort)(completion.Refusal == Refusal.None ? Errno.None : completion.Refusal.ToErrno());
        completion.DescriptorCount = takesDescriptors ? _next.Completion.DescriptorCount : default;
        if (completion.DescriptorCount == 0)
        {
            _channel.Publish(completion);
            _client.FlushLater();
            return;
        }

        _pending.Enqueue(_next with { Completion = completion });
        _next = default;
        if (!_retry.IsSet)
            OnTimer();
    }

    public void OnTimer()
    {
        while (_pending.TryPeek(out PendingCompletion pending))
        {
            if (!TrySend(((ReadOnlySpan<Descriptor>)pending.Descriptors)[..pending.Completion.DescriptorCount]))
            {
                _retry.Set(_retryDelay);
                _retryDelay = _retryDelay < MaxRetryDelay ? _retryDelay * 2 : MaxRetryDelay;
                return;
            }
            _pending.Dequeue().Release();
            _retryDelay = FirstRetry;
            _channel.Publish(pending.Completion);
            _client.FlushLater();
        }
    }

    public void Dispose()
    {
        _retry.Cancel();
        while (_pending.TryDequeue(out PendingCompletion pending))
            pending.Release();
    }

    private bool TrySend(ReadOnlySpan<Descriptor> descriptors)
    {
        if (_unread + descriptors.Length > MaxUnread)
        {
            if (!SocketOptions.IsDrained(_socket.Socket))
                return false;
            _unread = 0;
        }
        if (SocketIo.Send(_socket.Socket, [(byte)SocketByte.Attachment], descriptors).Failed)
            return false;
        _unread += descriptors.Length;
        return true;
    }

    [InlineArray(ChannelLayout.AttachedDescriptors)]
    private struct DescriptorList
    {
        private Descriptor _first;
    }

    private struct PendingCompletion
    {
        public Completion Completion;
        public DescriptorList Descriptors;

        /// <summary>The owner of the descriptors; null if this owns them itself.</summary>
        public FileSet? Files;

        public readonly void Release()
        {
            Files?.Release();
            for (int i = 0; Files is null && i < Completion.DescriptorCount; i++)
                Descriptors[i].Close();
        }
    }
}
