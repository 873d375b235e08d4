namespace Kdbus.Transport;

/// <summary>
/// Bounds the wait for something that a running broker does at once. When the time is up, the broker counts as stopped. The time
/// is counted in slices, so that a pause of this process, or of the whole machine, uses up only one.
/// </summary>
internal struct BrokerTimeout
{
    public const ulong SliceNanoseconds = 50_000_000;

    private const int Slices = 8;

    private int _slicesBegun;
    private ulong _endOfSlice;

    /// <summary>
    /// Gives the end of the current slice, which is the time to wait until. Returns false once all slices are used up.
    /// </summary>
    public bool HasTimeLeft(out ulong until)
    {
        ulong now = Clock.Monotonic;
        if (now >= _endOfSlice && _slicesBegun < Slices)
            (_slicesBegun, _endOfSlice) = (_slicesBegun + 1, now + SliceNanoseconds);
        until = _endOfSlice;
        return now < until;
    }
}
