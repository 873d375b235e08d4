using Kdbus.Broker.Ioctl;

namespace Kdbus.Cli;

/// <summary>
/// Puts a command under the seccomp filter of the ioctl transport. .NET cannot run code between fork and exec, so we start
/// ourselves again: that copy installs the filter, hands its listener back, and executes the command.
/// </summary>
internal sealed class Interception : IDisposable
{
    private const string EnterCommand = "ioctl-enter";
    private const string LingerCommand = "ioctl-linger";

    private readonly Descriptor _ours;
    private readonly Descriptor _theirs;
    private Descriptor _listener = Descriptor.None;

    public Interception()
    {
        if (!X64.IsThisMachine)
            throw new IOException(IoctlProblems.ForeignMachine);
        UnixSocket.CreatePair(blocking: true, out _ours, out _theirs).OrThrow("make a socket pair");
        Orphans.Adopt();
    }

    /// <summary>
    /// The socket to pass to the child, and its number there. It keeps our number, which cannot clash with a descriptor that the
    /// command inherits.
    /// </summary>
    public (Descriptor, int) Inherited => (_theirs, _theirs.Number);

    /// <summary>Runs one of the two helper processes if the arguments ask for it, and returns its exit code.</summary>
    public static int? TryRunHelper(string[] arguments) => arguments switch
    {
        [EnterCommand, string socket, _, ..] when int.TryParse(socket, out int number) =>
            Enter(new Descriptor(number), arguments[2..]),
        [LingerCommand] => Linger(new SeccompListener(new Descriptor(0))),
        _ => null,
    };

    public string[] Wrap(string[] command) => [Environment.ProcessPath!, EnterCommand, $"{_theirs.Number}", .. command];

    /// <summary>
    /// Receives the seccomp listener from the child and serves it. If the child failed, it has already said why.
    /// </summary>
    public void ServeWith(BusBroker broker, int childId)
    {
        new Thread(() => Orphans.ReapUntilExitOf(childId)) { Name = "kdbus reaper", IsBackground = true }.Start();
        _theirs.Close();
        Span<Descriptor> received = [Descriptor.None];
        while (SocketIo.Receive(_ours, new byte[1], received, out _).Error == SystemError.WouldBlock)
            _ours.Poll(PollEvents.Readable, -1);
        if (!(_listener = received[0]).IsValid)
            return;
        _listener.Duplicate(out Descriptor copy).OrThrow("keep the seccomp listener");
        broker.Supervise(new SeccompListener(copy));
    }

    /// <summary>
    /// Releases the listener. Call this after the broker has stopped. Without a listener, processes that the command left behind
    /// could no longer open or map their own files, so one small process stays until the last of them has gone.
    /// </summary>
    public void Dispose()
    {
        if (_listener.IsValid && (_listener.Poll(PollEvents.None, 0) & PollEvents.HangUp) == 0)
        {
            Files.Open(Files.WorkingDirectory, "/dev/null", OpenFlags.ReadWrite, out Descriptor nothing);
            ChildProcess.Start(
                [Environment.ProcessPath!, LingerCommand], [], [(_listener, 0), (nothing, 1), (nothing, 2)], out _);
            nothing.Close();
        }
        _listener.Close();
        _ours.Close();
    }

    private static int Enter(Descriptor parent, string[] command)
    {
        SystemResult result = SeccompFilter.Install(TrapRules.All, out SeccompListener listener);
        if (result.Failed)
        {
            Terminal.WriteLine(IoctlProblems.OfFilterFailure(result));
            return 1;
        }
        SocketIo.Send(parent, [0], [listener.Descriptor]);
        Descriptor.CloseAll([parent, listener.Descriptor]);
        return ForegroundCommand.ReportFailure(command[0], CurrentProcess.Execute(command));
    }

    private static int Linger(SeccompListener listener)
    {
        CurrentProcess.Detach();
        for (PollEvents events; ((events = listener.Descriptor.Poll(PollEvents.Readable, -1)) & PollEvents.HangUp) == 0;)
        {
            if (events != PollEvents.None && events != PollEvents.Readable)
                return 1;
            if (events == PollEvents.Readable && listener.TryReceive(out TrappedCall call))
                listener.Continue(call.Id);
        }
        return 0;
    }
}
