namespace Kdbus.Events;

/// <summary>
/// Gives memory back once a burst has been over for a second. The hot path only sets a flag, and no timer runs otherwise.
/// </summary>
/// <param name="tryGiveBack">Frees the memory. If it returns false, it is tried again after the next
/// <see cref="NoteUnused"/>.</param>
internal sealed class BurstTimer(Func<ValueTask<bool>> tryGiveBack) : IDisposable
{
    /// <summary>Memory that is touched beyond this offset is worth giving back.</summary>
    public const int BurstBytes = 256 * 1024;

    private static readonly TimeSpan Quiet = TimeSpan.FromSeconds(1);

    private readonly Lock _lock = new();
    private Timer? _timer;
    private volatile bool _burstSinceTick;
    private volatile bool _wantsRetry;
    private volatile bool _isRetryDue;
    private bool _isRunning;
    private bool _isDisposed;

    public void NoteBurst()
    {
        if (_burstSinceTick)
            return;
        _burstSinceTick = true;
        Start();
    }

    public void NoteUnused()
    {
        if (!_wantsRetry)
            return;

        // Do not count this as a burst, or light traffic would put the retry off for ever.
        (_wantsRetry, _isRetryDue) = (false, true);
        Start();
    }

    public void Dispose()
    {
        lock (_lock)
        {
            _isDisposed = true;
            _timer?.Dispose();
        }
    }

    private void Start()
    {
        lock (_lock)
        {
            if (_isRunning || _isDisposed)
                return;
            _isRunning = true;
            if (_timer is null)
            {
                using (ExecutionContext.SuppressFlow())
                    _timer = new Timer(state => _ = TickAsync());
            }
            _timer.Change(Quiet, Timeout.InfiniteTimeSpan);
        }
    }

    private async Task TickAsync()
    {
        bool wasBusy = _burstSinceTick;
        (_burstSinceTick, _isRetryDue) = (false, false);
        if (!wasBusy)
        {
            // Set the flag first, so that memory that falls out of use during a failing attempt still causes a retry.
            _wantsRetry = true;
            if (await tryGiveBack().ConfigureAwait(false))
                _wantsRetry = false;
        }

        lock (_lock)
            _isRunning = false;
        if (wasBusy || _burstSinceTick || _isRetryDue)
            Start();
    }
}
