using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>Notices that a domain's directory or a node in it is gone, and has it restored as soon as that can be done.</summary>
internal sealed class DomainWatcher : IEventSource, ITimerTarget
{
    private const FileEvents RemovalEvents =
        FileEvents.Deleted | FileEvents.MovedAway | FileEvents.MovedHere | FileEvents.SelfMoved;

    // Lets a recursive removal finish, which would fail if files came back under it.
    private static readonly TimeSpan SettlingTime = TimeSpan.FromMilliseconds(200);
    private static readonly TimeSpan RetryTime = TimeSpan.FromSeconds(1);

    private readonly EventLoop _loop;
    private readonly ILogger _log;
    private readonly DomainNodes _nodes;
    private readonly LoopTimer _check;
    private Inotify _inotify;
    private Registration _registration;
    private bool _lacksWatch;
    private string? _lastFailure;

    public DomainWatcher(EventLoop loop, ILogger log, DomainNodes nodes) =>
        (_loop, _log, _nodes, _check) = (loop, log, nodes, new LoopTimer(loop, this));

    public void Start()
    {
        if (!Inotify.Create(out _inotify).Failed)
            _loop.Register(_inotify.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch the domain");
    }

    /// <summary>
    /// Watches a directory. A user has a limited number of inotify watches, so without one it checks on a timer.
    /// </summary>
    public void Watch(string directory)
    {
        _lacksWatch |= _inotify.Watch(directory, RemovalEvents).Failed;
        if (_lacksWatch)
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
        if (_lacksWatch || _lastFailure is not null)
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
