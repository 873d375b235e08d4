namespace Kdbus.Broker.Loop;

/// <summary>
/// Lets messages gather while a socket peer is pipelining. A broker that sleeps on its sockets is woken by each write, takes
/// the core from the writer, and then wakes the receiver for that one message. A peer with many calls open is not waiting
/// for any one of them, so a short nap costs it nothing and saves most of those wake-ups.
/// </summary>
internal sealed class Coalescer
{
    private const int MinOpenCalls = 16;
    private const ulong NapNanoseconds = 20_000;
    private const ulong BusyGapNanoseconds = 200_000;

    private ulong _lastPipelined;
    private bool _isWorthANap;

    /// <summary>Only calls in quick succession count: a few that stay open for long are no pipeline.</summary>
    public void NoteCall(int openCalls, ulong now)
    {
        if (openCalls < MinOpenCalls || now == _lastPipelined)
            return;
        _isWorthANap = now - _lastPipelined < BusyGapNanoseconds;
        _lastPipelined = now;
    }

    public void NapIfWorthIt()
    {
        if (_isWorthANap)
            Clock.Sleep(NapNanoseconds);
        _isWorthANap = false;
    }
}
