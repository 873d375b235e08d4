using Kdbus.Core.Accounting;

namespace Kdbus.Core.Resources;

/// <summary>A descriptor that the broker holds for a message.</summary>
internal readonly record struct FileToken(int Value);

internal readonly record struct MemfdInfo(bool IsSealed, ulong Size);

/// <summary>The clock, memory and descriptors of the operating system.</summary>
internal interface IHost
{
    ulong MonotonicNow { get; }

    ulong RealtimeNow { get; }

    int PageSize { get; }

    Guid NewUuid();

    /// <summary>Creates the memory of a pool. Returns null if the system has no memory or descriptors left.</summary>
    IPoolMemory? CreatePool(long size);

    /// <summary>Returns the size of a memfd and whether it is sealed, or null for a file that cannot have seals.</summary>
    MemfdInfo? InspectMemfd(FileToken file);

    /// <summary>Whether a file is a Unix socket, as bus handles are. One that was opened with O_PATH does not count.</summary>
    bool IsUnixSocket(FileToken file);

    /// <summary>Whether a Unix socket is connected to a node of this domain.</summary>
    bool IsHandleOfDomain(FileToken socket);

    bool TryReadMemfd(FileToken file, long start, Span<byte> destination);

    /// <summary>Creates a sealed memfd that holds the two parts, one after the other. Returns null if that fails.</summary>
    FileToken? CreateMemfd(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second);

    void Close(FileToken file);

    /// <summary>
    /// Closes a file that a client has passed. If that may block, the host charges the sender until it is done.
    /// </summary>
    void ClosePassed(FileToken file, Account sender) => Close(file);
}

/// <summary>Memory that the broker writes and one client reads.</summary>
internal interface IPoolMemory : IDisposable
{
    /// <summary>
    /// Maps the memory, if it is not mapped yet, before a message is written. Returns false if the system has no memory.
    /// </summary>
    bool TryMap() => true;

    Span<byte> Span(long offset, int length);
}
