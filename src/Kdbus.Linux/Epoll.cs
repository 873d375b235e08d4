using System.Runtime.InteropServices;

namespace Kdbus.Linux;

[Flags]
internal enum PollEvents : uint
{
    None = 0,
    Readable = 0x1,
    Writable = 0x4,
    Error = 0x8,
    HangUp = 0x10,
    PeerClosed = 0x2000,
    OneShot = 1u << 30,
    EdgeTriggered = 1u << 31,
}

/// <summary>An epoll instance, with room for the events of one wait.</summary>
internal sealed unsafe class Epoll : IDisposable
{
    private const int Capacity = 64;

    // struct epoll_event is packed only on x86-64.
    private static readonly int EventSize = RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 12 : 16;

    private readonly Descriptor _epoll;
    private readonly byte[] _events = new byte[Capacity * EventSize];

    public Epoll() =>
        SystemResult.Of(Libc.epoll_create1((int)OpenFlags.CloseOnExec), out _epoll).OrThrow("create an epoll instance");

    private enum Change
    {
        Add = 1,
        Remove,
        Modify,
    }

    public Descriptor Descriptor => _epoll;

    public (PollEvents Events, ulong Token) this[int index]
    {
        get
        {
            ReadOnlySpan<byte> entry = _events.AsSpan(index * EventSize, EventSize);
            return (MemoryMarshal.Read<PollEvents>(entry), MemoryMarshal.Read<ulong>(entry[^8..]));
        }
    }

    /// <summary>Creates a bare epoll instance that watches one descriptor.</summary>
    public static SystemResult CreateWatching(Descriptor watched, PollEvents events, out Descriptor epoll)
    {
        SystemResult result = SystemResult.Of(Libc.epoll_create1((int)OpenFlags.CloseOnExec), out epoll);
        if (!result.Failed && (result = Control(epoll, Change.Add, watched, events, 0)).Failed)
            epoll.Close();
        return result;
    }

    public SystemResult Add(Descriptor descriptor, PollEvents events, ulong token) =>
        Control(_epoll, Change.Add, descriptor, events, token);

    public SystemResult Remove(Descriptor descriptor) => Control(_epoll, Change.Remove, descriptor, PollEvents.None, 0);

    public SystemResult Modify(Descriptor descriptor, PollEvents events, ulong token) =>
        Control(_epoll, Change.Modify, descriptor, events, token);

    /// <summary>Waits, for ever if the time is -1, and returns how many events the indexer now has.</summary>
    public int Wait(int milliseconds)
    {
        fixed (byte* events = _events)
            return Math.Max(0, Libc.epoll_wait(_epoll.Number, events, Capacity, milliseconds));
    }

    public void Dispose() => _epoll.Close();

    private static SystemResult Control(Descriptor epoll, Change change, Descriptor descriptor, PollEvents events, ulong token)
    {
        byte* entry = stackalloc byte[16];
        *(PollEvents*)entry = events;
        *(ulong*)(entry + EventSize - 8) = token;
        return SystemResult.Of(Libc.epoll_ctl(epoll.Number, (int)change, descriptor.Number, entry));
    }
}
