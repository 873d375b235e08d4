using System.IO.MemoryMappedFiles;
using System.Runtime.CompilerServices;
using Kdbus.Linux;

namespace Kdbus.TestPeer;

public enum LaneEventKind
{
    /// <summary>Its writer was killed before it had finished the entry.</summary>
    Unfinished = 0,
    SendBegan,
    SendEnded,
    Received,
}

/// <summary>One line of a journal.</summary>
/// <param name="Message">Unique in the run.</param>
/// <param name="Peer">At the start the destination (none if by name); at the end who replied; on receipt the sender.</param>
/// <param name="Cause">For a relayed message, the one that was known to have been sent before it.</param>
/// <param name="Errno">At the end: why it failed, or 0.</param>
/// <param name="Lane">On receipt: which of the receiver's lanes it came by, from 1; 0 for the broker.</param>
/// <param name="IsFromArena">On receipt: whether its payload lay in the arena of that lane.</param>
public record struct LaneEvent(
    ulong Message, ConnectionId Peer, ulong Cause = 0, Errno Errno = 0, int Lane = 0, bool IsFromArena = false)
{
    public LaneEventKind Kind { get; set; }

    public ulong Time { get; set; }
}

/// <summary>What one peer sent and received. It is a mapped file, so that it costs little and survives SIGKILL.</summary>
public sealed class LaneJournal : IDisposable
{
    private const long Capacity = 64 << 20;

    private static readonly long EntrySize = Unsafe.SizeOf<LaneEvent>();

    private readonly MemoryMappedViewAccessor _view;
    private int _count;

    public LaneJournal(string path)
    {
        var file = new FileStream(path, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.ReadWrite);
        using var mapped =
            MemoryMappedFile.CreateFromFile(file, null, Capacity, MemoryMappedFileAccess.ReadWrite, default, leaveOpen: false);
        _view = mapped.CreateViewAccessor();
    }

    public void Add(LaneEventKind kind, LaneEvent entry)
    {
        long at = (Interlocked.Increment(ref _count) - 1) * EntrySize;
        entry.Time = Clock.Monotonic;
        _view.Write(at, ref entry);
        entry.Kind = kind;
        _view.Write(at, ref entry);
    }

    public IEnumerable<LaneEvent> ReadAll()
    {
        // Each thread of a killed peer may have left a gap.
        const int MaxGaps = 64;
        for (long at = 0, gaps = 0; gaps < MaxGaps; at += EntrySize)
        {
            _view.Read(at, out LaneEvent entry);
            if (entry.Kind == LaneEventKind.Unfinished)
                gaps++;
            else
                yield return entry;
        }
    }

    public void Dispose() => _view.Dispose();
}
