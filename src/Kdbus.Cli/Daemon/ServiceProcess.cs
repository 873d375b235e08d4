using System.Text;

namespace Kdbus.Cli.Daemon;

/// <summary>The process of a service. The loop watches it, so it costs no thread. It outlives the bus.</summary>
internal sealed class ServiceProcess(ChildProcess child, Descriptor report) : IEventSource
{
    private (EventLoop Loop, Action<ExitStatus, string> OnExit) _watcher;
    private Registration _registration;
    private CancellationTokenRegistration _kill;

    /// <summary>May block.</summary>
    public static ServiceProcess Start(string[] command, Dictionary<string, string> environment)
    {
        UnixSocket.CreatePair(blocking: false, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        SystemResult result =
            ChildProcess.Start(command, environment, [(theirs, ServiceStarter.Report.Number)], out ChildProcess? child);
        theirs.Close();
        if (result.Failed)
            ours.Close();
        result.OrThrow("start a process");
        return new ServiceProcess(child!, ours);
    }

    /// <summary><paramref name="onExit"/> also gets what <see cref="ServiceStarter"/> reported, if it failed.</summary>
    public void Watch(EventLoop loop, Action<ExitStatus, string> onExit, CancellationToken kill)
    {
        _watcher = (loop, onExit);
        if (loop.Register(child.Pidfd.Descriptor, PollEvents.Readable, this, out _registration).Failed)
        {
            child.Pidfd.Send(UnixSignal.Kill);
            Reap();
            return;
        }

        // Closing waits for this callback, so the pidfd is still ours when it runs.
        _kill = kill.Register(() => child.Pidfd.Send(UnixSignal.Kill));
    }

    public void OnEvents(PollEvents events) => Reap();

    public void Close()
    {
        if (_registration.IsActive)
            Release();
    }

    private void Reap()
    {
        ExitStatus status = child.WaitForExit();
        Span<byte> text = stackalloc byte[1024];
        text = text[..Math.Max(0, report.Read(text).Count)];
        Release();
        _watcher.OnExit(status, Encoding.UTF8.GetString(text));
    }

    private void Release()
    {
        _kill.Dispose();
        _watcher.Loop.Forget(ref _registration);
        child.Dispose();
        report.Close();
    }
}
