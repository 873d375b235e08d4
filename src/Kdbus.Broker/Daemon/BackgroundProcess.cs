namespace Kdbus.Broker.Daemon;

/// <summary>
/// Moves the daemon into the background. .NET cannot fork, so the process starts a copy of itself, with the same streams and
/// descriptors, and exits when that copy reports that its bus is ready. An instance is the copy's link to the waiting process.
/// </summary>
internal sealed class BackgroundProcess(Descriptor parent)
{
    public const string Command = "daemon-background";

    /// <summary>Starts the copy and waits until it is ready or has failed. Returns the exit code for this process.</summary>
    public static int Start(DaemonOptions options)
    {
        ChildProcess.KeepExitStatuses();
        UnixSocket.CreatePair(blocking: true, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        string[] command = [Environment.ProcessPath!, Command, $"{theirs.Number}", .. options.Flags];
        ChildProcess.Start(command, OsText.CopyEnvironment(), [(theirs, theirs.Number)], out ChildProcess? child)
            .OrThrow("go into the background");
        theirs.Close();

        SystemResult answer;
        while ((answer = ours.Read(new byte[1])).Error == SystemError.Interrupted)
        {
        }
        if (answer.Count == 1)
            return 0;
        ExitStatus status = child!.WaitForExit();
        return status.Signal == UnixSignal.None
            ? Math.Max(1, status.Code)
            : throw new IOException($"The daemon was ended by signal {(int)status.Signal} before it was ready");
    }

    /// <summary>Detaches from the terminal and the standard streams, and then lets the waiting process exit.</summary>
    public void Enter()
    {
        CurrentProcess.Detach();
        Inheritance.RedirectToNull(new Descriptor(0));
        Inheritance.RedirectToNull(new Descriptor(1));
        if (string.IsNullOrEmpty(Environment.GetEnvironmentVariable("DBUS_DEBUG_OUTPUT")))
            Inheritance.RedirectToNull(new Descriptor(2));
        parent.Write([0]);
        parent.Close();
    }
}
