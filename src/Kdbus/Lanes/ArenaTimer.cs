using Kdbus.Events;

namespace Kdbus.Lanes;

/// <summary>
/// Ends a lane once most of the used part of an arena has been idle for a second. The arena's seals forbid freeing its pages in
/// any other way. Both ends keep such a timer, since the pages last until both have let go of them.
/// </summary>
internal sealed class ArenaTimer(Lane lane) : IDisposable
{
    private const long KeptBytes = 1 << 20;

    private readonly BurstTimer _timer = new(() =>
    {
        lane.Shed();
        return new ValueTask<bool>(true);
    });

    /// <summary>How far the arena has ever been used.</summary>
    public long UsedBytes { get; private set; }

    public void NoteUse(in ArenaBuffer buffer)
    {
        UsedBytes = Math.Max(UsedBytes, buffer.End);
        if (UsedBytes > KeptBytes && buffer.End > UsedBytes / 4)
            _timer.NoteBurst();
    }

    public void Dispose() => _timer.Dispose();
}
