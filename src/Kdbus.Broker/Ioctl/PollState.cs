namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Makes poll on a handle behave, given that the handle is a socket. One unread byte makes it readable. To take that byte
/// back we borrow the program's end for a moment; keeping that end would hide its last close from us.
/// </summary>
internal sealed class PollState(Descriptor ourEnd, FileIdentity theirEnd)
{
    private Pidfd _holder = new(Descriptor.None);
    private (int Thread, int Number) _lastUse;
    private bool _isReadable;
    private bool _hasHungUp;

    public Descriptor OurEnd { get; } = ourEnd;

    public FileIdentity TheirEnd { get; } = theirEnd;

    public void NoteUse(int threadId, int number) => _lastUse = (threadId, number);

    public void Raise()
    {
        if (!_isReadable)
            _isReadable = !SocketIo.Send(OurEnd, [0]).Failed;
    }

    /// <summary>If the end cannot be found now, the handle stays readable until its next command, which is harmless.</summary>
    public void Lower()
    {
        if (!_isReadable || _hasHungUp || TryTakeByteBack())
            return;
        _holder.Close();
        Pidfd.OpenForThread(_lastUse.Thread, out _holder);
        TryTakeByteBack();
    }

    /// <summary>Our end now reports a hang-up too. A byte is left unread, so that their close shows as an error on it.</summary>
    public void HangUp()
    {
        SocketIo.Send(OurEnd, [0]);
        UnixSocket.ShutDown(OurEnd);
        _hasHungUp = true;
    }

    public bool IsAbandoned(PollEvents events) =>
        !_hasHungUp || (events & PollEvents.Error) != 0 || SocketOptions.IsDrained(OurEnd);

    public void Close()
    {
        _holder.Close();
        OurEnd.Close();
        _hasHungUp = true;
    }

    private bool TryTakeByteBack()
    {
        if (!_holder.Descriptor.IsValid || _holder.CopyDescriptor(_lastUse.Number, out Descriptor borrowed).Failed)
            return false;

        // The number may have been given to another file since.
        if (!Files.Status(borrowed, out FileStatus status).Failed && status.Identity == TheirEnd)
        {
            SocketIo.Receive(borrowed, stackalloc byte[1], [], out _);
            _isReadable = false;
        }
        borrowed.Close();
        return !_isReadable;
    }
}
