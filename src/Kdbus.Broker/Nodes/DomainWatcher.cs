using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>Notices that a domain's directory or a node in it is gone, and has it restored as soon as that can be done.</summary>
internal sealed class DomainWatcher : IEventSource, ITimerTarget
{
    private const FileEvents Losses = FileEvents.Deleted | FileEvents.MovedAway | FileEvents.MovedHere | FileEvents.SelfMoved;

    // Lets a recursive removal finish, which would fail if files came back under it.
    private static readonly TimeSpan SettlingTime = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan RetryTime = TimeSpan.FromSeconds(1);

    private readonly EventLoop _loop;
    private readonly ILogger _log;
    private readonly DomainNodes _nodes;
    private readonly LoopTimer _check;
    private Inotify _inotify;
    private Registration _registration;
    private bool _isBlind;
    private string? _lastFailure;

    public DomainWatcher(EventLoop loop, ILogger log, DomainNodes nodes) =>
        (_loop, _log, _nodes, _check) = (loop, log, nodes, new LoopTimer(loop, this));

    public void Start()
    {
        if (!Inotify.Create(out _inotify).Failed)
            _loop.Register(_inotify.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch the domain");
    }

    /// <summary>A user has only so many watches. Without one, the timer has to do.</summary>
    public void Watch(string directory)
    {
        _isBlind |= _inotify.Watch(directory, Losses).Failed;
        if (_isBlind)
            CheckAfter(RetryTime);
    }

    public void OnEvents(PollEvents events)
    {
        if (_inotify.Read().Any(change => change.Name != DomainDirectory.StagingName))
            CheckAfter(SettlingTime);
    }

    public void OnTimer()
    {
        try
        {
            _nodes.Restore();
            _lastFailure = null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            if (error.Message != _lastFailure)
                _log.NodeFailed(_lastFailure = error.Message);
        }
        if (_isBlind || _lastFailure is not null)
            CheckAfter(RetryTime);
    }

    public void Close()
    {
        _check.Cancel();
        _loop.Close(ref _registration);
    }

    private void CheckAfter(TimeSpan delay)
    {
        if (!_check.IsSet)
            _check.Set(delay);
    }
}
