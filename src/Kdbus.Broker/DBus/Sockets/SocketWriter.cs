using Kdbus.Broker.Loop;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>Writes one client's queue to its socket, and retries what does not fit.</summary>
internal sealed class SocketWriter(EventLoop loop, DBusMemory memory, DBusClient client) : ITimerTarget
{
    private const int EnlargeThreshold = 128 * 1024;
    private const int EnlargedSendBuffer = 2 << 20;
    private const long MaxRetryDelay = 1000;

    private OutgoingQueue? _queue;
    private LoopTimer? _retry;
    private long _retryMilliseconds = 1;
    private bool _waitsForSpace;
    private bool _isEnlarged;

    /// <summary>
    /// The peer will read no more. What it has sent is still to be read, so it stays until the end of its stream.
    /// </summary>
    private bool _isBroken;

    /// <summary>
    /// The client's queue. It is rented from a shared pool only while it is in use, since most clients are idle.
    /// </summary>
    public OutgoingQueue Queue => _queue ??= memory.RentQueue(client.Bus);

    public long QueuedBytes => _queue?.Bytes ?? 0;

    /// <summary>
    /// Writes as much as fits. A socket that is known to be full is skipped, unless <paramref name="hasSpace"/> is set.
    /// </summary>
    public void Write(bool hasSpace)
    {
        if (_queue is not { Bytes: > 0 } queue || (_waitsForSpace && !hasSpace))
            return;
        if (queue.Bytes > EnlargeThreshold && !_isEnlarged)
        {
            // A larger buffer saves wake-ups: each time the socket fills, both sides sleep and wake once more.
            SocketOptions.SetSendBuffer(client.Socket.Socket, EnlargedSendBuffer);
            _isEnlarged = true;
        }

        WriteResult result = _isBroken ? WriteResult.Broken : queue.WriteTo(client.Socket.Socket);
        if (_isBroken = result == WriteResult.Broken)
            queue.Clear();
        if (_waitsForSpace != (result == WriteResult.Blocked))
            client.Socket.WatchForSpace(_waitsForSpace = !_waitsForSpace);
        if (result != WriteResult.Deferred)
            _retryMilliseconds = 1;
        else if (!(_retry ??= new LoopTimer(loop, this)).IsSet)
            _retry.SetMilliseconds(_retryMilliseconds = Math.Min(2 * _retryMilliseconds, MaxRetryDelay));
        ReturnQueueIfIdle();
    }

    public void OnTimer() => client.FlushLater();

    public void Close()
    {
        _retry?.Cancel();
        _queue?.Clear();
        ReturnQueueIfIdle();
    }

    private void ReturnQueueIfIdle()
    {
        if (_queue is not { IsIdle: true })
            return;
        memory.Return(_queue);
        _queue = null;
    }
}
