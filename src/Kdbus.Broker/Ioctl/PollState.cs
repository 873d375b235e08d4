namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Controls what poll reports for a handle, which is a socket. One unread byte makes it readable. To take that byte back, the
/// broker borrows the program's end for a moment, since keeping that end would hide its last close.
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

    public void SetReadable()
    {
        if (!_isReadable)
            _isReadable = !SocketIo.Send(OurEnd, [0]).Failed;
    }

    /// <summary>
    /// Makes the handle unreadable. If the program's end cannot be found now, it stays readable until its next command, which
    /// is harmless.
    /// </summary>
    public void ClearReadable()
    {
        if (!_isReadable || _hasHungUp || TryTakeByteBack())
            return;
        _holder.Close();
        Pidfd.OpenForThread(_lastUse.Thread, out _holder);
        TryTakeByteBack();
    }

    /// <summary>
    /// Makes poll report a hang-up. Our end then reports one too, so a byte is left unread, which makes the program's close
    /// show as an error on it.
    /// </summary>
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
