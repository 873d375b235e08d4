using System.Text.Unicode;
using Kdbus.Broker.Loop;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// The open handles of one supervisor. A program holds each as one end of a socket pair, so it is known by that socket's
/// inode under any number in any process, and our end hangs up when the last of those is closed.
/// </summary>
internal sealed class HandleTable(EventLoop loop) : IEventSource
{
    private readonly Dictionary<ulong, IoctlHandle> _byInode = [];

    // Separate from the loop's epoll instance, so that hang-ups alone can be polled before each command.
    private readonly Epoll _hangUps = new();
    private readonly List<IoctlHandle> _outdated = [];
    private Registration _registration;

    public void Open() =>
        loop.Register(_hangUps.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch an epoll instance");

    public SystemResult Add(IoctlHandle handle)
    {
        SystemResult result = _hangUps.Add(handle.Poll.OurEnd, PollEvents.EdgeTriggered, handle.Poll.TheirEnd.Inode);
        if (!result.Failed)
            _byInode.Add(handle.Poll.TheirEnd.Inode, handle);
        return result;
    }

    public void Remove(IoctlHandle handle)
    {
        _byInode.Remove(handle.Poll.TheirEnd.Inode);
        _hangUps.Remove(handle.Poll.OurEnd);
        handle.Close();
    }

    /// <summary>
    /// Finds the handle behind a descriptor of a thread. The handle is null if the descriptor is something else.
    /// </summary>
    public SystemResult Find(int threadId, int number, out IoctlHandle? handle)
    {
        handle = null;
        if (_byInode.Count == 0)
            return default;
        Span<byte> path = stackalloc byte[48];
        Utf8.TryWrite(path, $"/proc/{threadId}/fd/{number}\0", out _);
        SystemResult result = Files.Status(Files.WorkingDirectory, path, followLink: true, out FileStatus file);
        if (!result.Failed && _byInode.TryGetValue(file.Identity.Inode, out IoctlHandle? found)
            && found.Poll.TheirEnd == file.Identity)
        {
            handle = found;
        }
        return result;
    }

    /// <summary>Closes the handles whose last descriptor the programs have closed.</summary>
    public void CloseAbandoned()
    {
        for (int count; _byInode.Count > 0 && (count = _hangUps.Wait(0)) > 0;)
        {
            for (int i = 0; i < count; i++)
            {
                (PollEvents events, ulong inode) = _hangUps[i];
                if (_byInode.TryGetValue(inode, out IoctlHandle? handle) && handle.Poll.IsAbandoned(events))
                    Remove(handle);
            }
        }
        UpdatePollState();
    }

    /// <summary>Notes a handle whose queue may have become empty, for <see cref="UpdatePollState"/>.</summary>
    public void UpdatePollStateLater(IoctlHandle handle) => _outdated.Add(handle);

    /// <summary>Brings the poll state of the noted handles up to date. Call this before each answer to a program.</summary>
    public void UpdatePollState()
    {
        foreach (IoctlHandle handle in _outdated)
            handle.UpdatePollState();
        _outdated.Clear();
    }

    public void OnEvents(PollEvents events) => CloseAbandoned();

    public void Close()
    {
        if (!_registration.IsActive)
            return;
        foreach (IoctlHandle handle in _byInode.Values.ToList())
            Remove(handle);
        loop.Forget(ref _registration);
        _hangUps.Dispose();
    }
}
