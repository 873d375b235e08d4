namespace Kdbus.Linux;

/// <summary>
/// A pipe that moves bytes between sockets by reference to their pages. Nothing here waits, if the sockets are non-blocking.
/// </summary>
internal readonly unsafe record struct Pipe(Descriptor ReadEnd, Descriptor WriteEnd)
{
    private const int SetSize = 1031;
    private const uint SpliceNonBlocking = 2;
    private const nint IgnoreSignal = 1;

    // The length of a struct sigaction in words. Its first word is the handler.
    private const int SignalActionWords = 19;

    /// <summary>Whether SIGPIPE is ignored. The runtime sees to that, but the program may have changed it since.</summary>
    public static bool IsSignalIgnored
    {
        get
        {
            nint* action = stackalloc nint[SignalActionWords];
            return Libc.sigaction((int)UnixSignal.Pipe, null, action) == 0 && action[0] == IgnoreSignal;
        }
    }

    /// <summary>
    /// Makes a pipe with a slot for each page of <paramref name="size"/>. Without privilege, that fails beyond
    /// <c>fs.pipe-max-size</c>, and once the user's pipes have reached <c>fs.pipe-user-pages-soft</c>.
    /// </summary>
    public static bool TryCreate(int size, out Pipe pipe)
    {
        int* ends = stackalloc int[] { -1, -1 };
        bool isMade = Libc.pipe2(ends, (int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking)) == 0
            && Libc.fcntl(ends[1], SetSize, size) >= 0;
        pipe = new Pipe(new Descriptor(ends[0]), new Descriptor(ends[1]));
        if (!isMade)
            pipe.Close();
        return isMade;
    }

    /// <summary>Takes bytes from a socket. The kernel closes any descriptors that came with them, and does not say so.</summary>
    public SystemResult SpliceFrom(Descriptor socket, int count) => Splice(socket, WriteEnd, count);

    /// <summary>Gives bytes to a socket. This raises SIGPIPE if its peer has gone.</summary>
    public SystemResult SpliceTo(Descriptor socket, int count) => Splice(ReadEnd, socket, count);

    public void Close() => Descriptor.CloseAll([ReadEnd, WriteEnd]);

    private static SystemResult Splice(Descriptor from, Descriptor to, int count) =>
        SystemResult.Of(Libc.splice(from.Number, null, to.Number, null, (nuint)count, SpliceNonBlocking));
}
