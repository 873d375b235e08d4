namespace Kdbus.Broker.Loop;

/// <summary>
/// Makes the broker read in batches when a D-Bus client sends calls in quick succession. A broker that sleeps on its sockets
/// is woken by each write, takes the core from the writer, and then wakes the receiver for that one message. A peer with many
/// calls open is not waiting for any one of them, so a short delay costs it nothing and saves most of those wake-ups.
/// </summary>
internal sealed class ReadCoalescer
{
    private const int MinOpenCalls = 16;
    private const ulong DelayNanoseconds = 20_000;
    private const ulong BusyGapNanoseconds = 200_000;

    private ulong _lastPipelined;
    private bool _shouldDelay;

    /// <summary>
    /// Records a call. Only calls in quick succession count, since a few that stay open for long are no pipeline.
    /// </summary>
    public void RecordCall(int openCalls, ulong now)
    {
        if (openCalls < MinOpenCalls || now == _lastPipelined)
            return;
        _shouldDelay = now - _lastPipelined < BusyGapNanoseconds;
        _lastPipelined = now;
    }

    /// <summary>Sleeps for a moment if a client has been pipelining, so that more of its calls can gather.</summary>
    public void DelayIfPipelining()
    {
        if (_shouldDelay)
            Clock.Sleep(DelayNanoseconds);
        _shouldDelay = false;
    }
}
