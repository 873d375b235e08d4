using System.Text;
using Kdbus.Broker.DBus.Activation;
using Kdbus.Broker.Loop;

namespace Kdbus.Broker.Daemon;

/// <summary>The process of a service. The loop watches it, so it costs no thread. It outlives the bus.</summary>
internal sealed class ServiceProcess(EventLoop loop, ServiceLauncher launcher, StartAttempt attempt, bool usesHelper)
    : IEventSource
{
    // Null while the process is being spawned, and after it has been released.
    private Child? _child;
    private Registration _registration;
    private bool _isKillRequested;

    /// <summary>Spawns the process on another thread, since that may block, and then watches it.</summary>
    public void Start(string[] command, Dictionary<string, string> environment) => BackgroundJob.Run(
        loop, "kdbus spawn", () => Spawn(command, environment), Watch,
        cause => launcher.OnEnded(attempt, SpawnErrors.OfFailedFork(cause)));

    /// <summary>Kills the process, now or as soon as it has been spawned.</summary>
    public void Kill()
    {
        _isKillRequested = true;
        _child?.Process.Pidfd.Send(UnixSignal.Kill);
    }

    public void OnEvents(PollEvents events) => Reap();

    /// <summary>Stops watching the process, and leaves it running.</summary>
    public void Close()
    {
        loop.Forget(ref _registration);
        _child?.Process.Dispose();
        _child?.Report.Close();
        _child = null;
    }

    private static Child Spawn(string[] command, Dictionary<string, string> environment)
    {
        UnixSocket.CreatePair(blocking: false, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        SystemResult result =
            ChildProcess.Start(command, environment, [(theirs, ServiceStarter.Report.Number)], out ChildProcess? process);
        theirs.Close();
        if (result.Failed)
            ours.Close();
        result.OrThrow("start a process");
        return new Child(process!, ours);
    }

    private void Watch(Child child)
    {
        _child = child;
        bool isWatched = !loop.Register(child.Process.Pidfd.Descriptor, PollEvents.Readable, this, out _registration).Failed;
        if (!isWatched || _isKillRequested)
            Kill();
        if (!isWatched)
            Reap();
    }

    private void Reap()
    {
        ExitStatus status = _child!.Process.WaitForExit();
        Span<byte> report = stackalloc byte[1024];
        report = report[..Math.Max(0, _child.Report.Read(report).Count)];
        Close();
        launcher.OnEnded(attempt, SpawnErrors.OfExit(attempt.Name, status, Encoding.UTF8.GetString(report), usesHelper));
    }

    /// <summary>A spawned process, and the socket on which <see cref="ServiceStarter"/> says why it failed.</summary>
    private sealed record Child(ChildProcess Process, Descriptor Report);
}
