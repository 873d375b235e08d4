using System.Threading.Tasks.Sources;
using Kdbus.Connection;

namespace Kdbus.Tmds;

/// <summary>
/// The thread that waits for messages and completes Tmds's reads. Tmds goes on inline: it runs the handler or the caller's
/// continuation, writes what that sends, and begins its next read, all on this thread. So a call never changes threads.
/// </summary>
internal sealed class ReadPump : IValueTaskSource<int>
{
    private readonly object _gate = new();
    private readonly UnreadBytes _unread = new();
    private readonly OrderedCalls _calls;
    private readonly InboundConverter _inbound;
    private ManualResetValueTaskSourceCore<int> _read;
    private Memory<byte>? _target;
    private bool _isStopped;

    public ReadPump(ReadOnlySpan<byte> greeting, OrderedCalls calls)
    {
        (_calls, _inbound) = (calls, new InboundConverter(_unread));
        _unread.Append(greeting);
        new Thread(Run) { Name = "kdbus D-Bus", IsBackground = true }.UnsafeStart();
    }

    public ValueTask<int> ReadAsync(Memory<byte> target)
    {
        lock (_gate)
        {
            if (_isStopped)
                return new ValueTask<int>(0);
            _read.Reset();
            _target = target;
            Monitor.Pulse(_gate);
            return new ValueTask<int>(this, _read.Version);
        }
    }

    /// <summary>Stops the thread. A read that is under way ends because the caller has disposed the connection.</summary>
    public void Stop()
    {
        lock (_gate)
        {
            _isStopped = true;
            Monitor.Pulse(_gate);
        }
    }

    public int GetResult(short token) => _read.GetResult(token);

    public ValueTaskSourceStatus GetStatus(short token) => _read.GetStatus(token);

    public void OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _read.OnCompleted(continuation, state, token, flags);

    private void Run()
    {
        while (AwaitRead() is Memory<byte> target)
        {
            if (Refill() is Exception ending)
            {
                _read.SetException(ending);
                continue;
            }
            _read.SetResult(_unread.MoveTo(target.Span));
        }
        _unread.DropMessage();
        _calls.Clear();
    }

    private Memory<byte>? AwaitRead()
    {
        lock (_gate)
        {
            while (_target is null && !_isStopped)
                Monitor.Wait(_gate);
            (Memory<byte>? target, _target) = (_target, null);
            return target;
        }
    }

    /// <summary>Waits until there are bytes to read, or else says why the connection has ended.</summary>
    private Exception? Refill()
    {
        try
        {
            while (_unread.IsEmpty)
                _inbound.Take(_calls.Receive());
            return null;
        }
        catch (Exception ending) when (ending is BusException or ObjectDisposedException)
        {
            return ending;
        }
    }
}
