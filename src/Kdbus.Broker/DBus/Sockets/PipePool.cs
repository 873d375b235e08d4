using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// The few pipes of a broker. A message that gets none is read into its buffer as usual. A pipe that has been given no new
/// message for a second or two is closed, so neither a stalled client nor an idle bus keeps one.
/// </summary>
internal sealed class PipePool : ITimerTarget, IDisposable
{
    // Together they take an eighth of the default of fs.pipe-user-pages-soft, which the user's other programs need too.
    private const int MaxPipes = 8;
    private const int MaxPipesPerAccount = 4;
    private const long SweepMilliseconds = 1000;

    private readonly MessagePipe[] _pipes = new MessagePipe[MaxPipes];
    private readonly LoopTimer _sweep;

    public PipePool(EventLoop loop)
    {
        _sweep = new LoopTimer(loop, this);
        for (int i = 0; i < _pipes.Length; i++)
            _pipes[i] = new MessagePipe();
    }

    /// <summary>Returns the pipe that holds a part of the message in a buffer, if any does.</summary>
    public MessagePipe? Find(SharedBuffer buffer)
    {
        foreach (MessagePipe pipe in _pipes)
        {
            if (pipe.Buffer == buffer)
                return pipe;
        }
        return null;
    }

    /// <summary>Gives a message a pipe for its bytes from <paramref name="start"/> on, if one is to be had.</summary>
    public void TryAssign(Account sender, SharedBuffer buffer, int start)
    {
        (MessagePipe? free, int held) = (null, 0);
        foreach (MessagePipe pipe in _pipes)
        {
            free ??= pipe.Buffer is null ? pipe : null;
            held += pipe.Account == sender ? 1 : 0;
        }
        if (free is null || held >= MaxPipesPerAccount || !Pipe.IsSignalIgnored || !free.TryOpen())
            return;
        free.Begin(sender, buffer, start);
        SweepLater();
    }

    public void OnTimer()
    {
        foreach (MessagePipe pipe in _pipes)
        {
            if (pipe.IsStale)
            {
                pipe.Fill();
                pipe.Close();
            }
            else if (pipe.IsOpen)
            {
                pipe.IsStale = true;
                SweepLater();
            }
        }
    }

    public void Dispose()
    {
        foreach (MessagePipe pipe in _pipes)
            pipe.Close();
    }

    private void SweepLater()
    {
        if (!_sweep.IsSet)
            _sweep.SetMilliseconds(SweepMilliseconds);
    }
}
