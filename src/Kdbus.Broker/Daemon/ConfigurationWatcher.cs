using Kdbus.Broker.Configuration;
using Kdbus.Broker.DBus.Methods;
using Kdbus.Broker.Loop;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Daemon;

/// <summary>
/// Notices changes to the files that a configuration was read from. It watches directories, since editors replace files, and
/// for a directory that does not exist yet, the nearest one above it. Loads add watches from their own threads.
/// </summary>
internal sealed class ConfigurationWatcher : IFileObserver, IEventSource, ITimerTarget
{
    private const FileEvents Arrivals = FileEvents.Created | FileEvents.MovedHere | FileEvents.SelfMoved;
    private const FileEvents Changes =
        Arrivals | FileEvents.Written | FileEvents.Deleted | FileEvents.MovedAway | FileEvents.AttributesChanged;

    // Saving a file takes several steps, and installing a package many files.
    private static readonly TimeSpan SettlingTime = TimeSpan.FromMilliseconds(50);

    private readonly Inotify _inotify;
    private readonly Lock _lock = new();

    // For each watch, the endings of "/NAME" that matter.
    private readonly Dictionary<int, HashSet<string>> _endings = [];
    private string? _failure;
    private (EventLoop Loop, LoopTimer Timer, IReloader Reloader) _started;
    private Registration _registration;
    private bool _isSettling;

    public ConfigurationWatcher() => _failure = Inotify.Create(out _inotify) is { Failed: true } result ? result.Message : null;

    public void Start(EventLoop loop, ILogger log, IReloader reloader)
    {
        _started = (loop, new LoopTimer(loop, this), reloader);
        if (_inotify.Descriptor.IsValid)
            loop.Register(_inotify.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch the configuration");
        ReportFailure(log);
    }

    public void ReportFailure(ILogger log)
    {
        if (Interlocked.Exchange(ref _failure, null) is string cause)
            log.CannotWatch(cause);
    }

    public void WillRead(string file) => WatchEntry(file, Changes);

    public void WillList(string directory, string suffix) => Watch(directory, suffix, Changes);

    public void OnEvents(PollEvents events)
    {
        bool matters = false;
        foreach (FileChange change in _inotify.Read())
            matters |= HandleChange(change);
        if (!matters || _isSettling)
            return;
        _isSettling = true;
        _started.Timer.Set(SettlingTime);
    }

    public void OnTimer()
    {
        _isSettling = false;
        _started.Reloader.Request();
    }

    public void Close()
    {
        _started.Timer.Cancel();
        _started.Loop.Close(ref _registration);
    }

    /// <summary>Forgets a watch that has ended, and says whether the change calls for a reload.</summary>
    private bool HandleChange(FileChange change)
    {
        lock (_lock)
        {
            if (change.Events.HasFlag(FileEvents.WatchEnded))
                _endings.Remove(change.Watch);
            string entry = $"/{change.Name}";
            return (change.Events & (FileEvents.Overflow | FileEvents.WatchEnded | FileEvents.SelfMoved)) != 0
                || (_endings.TryGetValue(change.Watch, out HashSet<string>? endings)
                    && endings.Any(ending => entry.EndsWith(ending, StringComparison.Ordinal)));
        }
    }

    private void WatchEntry(string path, FileEvents events)
    {
        path = Path.TrimEndingDirectorySeparator(path);
        if (Path.GetDirectoryName(path) is { Length: > 0 } directory)
            Watch(directory, $"/{Path.GetFileName(path)}", events);
    }

    private void Watch(string directory, string ending, FileEvents events)
    {
        if (!_inotify.Descriptor.IsValid || TryWatch(directory, ending, events))
            return;
        WatchEntry(directory, Arrivals);

        // It may have been made just before its parent was watched.
        TryWatch(directory, ending, events);
    }

    /// <summary>Adds a watch, and returns false if the directory does not exist.</summary>
    private bool TryWatch(string directory, string ending, FileEvents events)
    {
        SystemResult result = _inotify.Watch(directory, events);
        if (result.Error is SystemError.NotFound or SystemError.NotADirectory)
            return false;
        if (result.Failed)
        {
            _failure = $"{directory}: {result.Message}";
            return true;
        }
        lock (_lock)
        {
            _endings.TryAdd(result.Count, []);
            _endings[result.Count].Add(ending);
        }
        return true;
    }
}
