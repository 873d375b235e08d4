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

    /// <summary>Null if the system has no memory or descriptors left.</summary>
    IPoolMemory? CreatePool(long size);

    /// <summary>Null for a file that cannot have seals.</summary>
    MemfdInfo? InspectMemfd(FileToken file);

    /// <summary>True for Unix sockets, and so for bus handles, unless opened with O_PATH.</summary>
    bool IsUnixSocket(FileToken file);

    /// <summary>Whether a Unix socket is connected to a node of this domain.</summary>
    bool IsHandleOfDomain(FileToken socket);

    bool TryReadMemfd(FileToken file, long start, Span<byte> destination);

    /// <summary>A sealed memfd that holds the two parts, one after the other; null if none can be made.</summary>
    FileToken? CreateMemfd(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second);

    void Close(FileToken file);

    /// <summary>Closes a file of a client's choosing. If that may take time, the host charges the sender meanwhile.</summary>
    void ClosePassed(FileToken file, Account sender) => Close(file);
}

/// <summary>Memory that the broker writes and one client reads.</summary>
internal interface IPoolMemory : IDisposable
{
    /// <summary>Comes before a message is written. False if the system has no memory for it.</summary>
    bool TryMap() => true;

    Span<byte> Span(long offset, int length);
}
