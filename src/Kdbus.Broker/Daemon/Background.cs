namespace Kdbus.Broker.Daemon;

/// <summary>
/// Going into the background. .NET cannot fork, so we start ourselves again, with the same streams and descriptors, and exit
/// when that copy says that its bus is ready. An instance is the copy's link to the process that waits.
/// </summary>
internal sealed class Background(Descriptor parent)
{
    public const string Command = "daemon-background";

    /// <summary>Gives the exit code of the process that waits.</summary>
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

    /// <summary>Lets go of the terminal and the streams, and then of the process that waits.</summary>
    public void Enter()
    {
        CurrentProcess.Detach();
        Inheritance.Silence(new Descriptor(0));
        Inheritance.Silence(new Descriptor(1));
        if (string.IsNullOrEmpty(Environment.GetEnvironmentVariable("DBUS_DEBUG_OUTPUT")))
            Inheritance.Silence(new Descriptor(2));
        parent.Write([0]);
        parent.Close();
    }
}
