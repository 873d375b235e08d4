using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;

namespace Kdbus.Linux;

internal enum Protection
{
    Read = 1,
    ReadWrite = 3,
}

/// <summary>
/// A range of mapped memory. This is where pointers become spans, and every access is checked against its length.
/// </summary>
internal readonly unsafe record struct Mapping(nint Address, long Length)
{
    private const int Shared = 0x01;
    private const int Private = 0x02;
    private const int Fixed = 0x10;
    private const int Anonymous = 0x20;
    private const int NoReserve = 0x4000;
    private const int DropPages = 4;
    private const int RemovePages = 9;
    private const int PopulateForWriting = 23;

    public bool IsMapped => Address != 0;

    public static SystemResult OfFile(Descriptor file, long length, Protection protection, out Mapping mapping) =>
        Map(0, length, protection, Shared, file, 0, out mapping);

    /// <summary>Maps private zeroed pages, which take memory only where they are written.</summary>
    public static SystemResult OfZeroes(long length, Protection protection, out Mapping mapping) =>
        Map(0, length, protection, Private | Anonymous | NoReserve, Descriptor.None, 0, out mapping);

    /// <summary>Puts a file in this range's place, in one step.</summary>
    public SystemResult ReplaceWithFile(Descriptor file, long offset, Protection protection) =>
        Map(Address, Length, protection, Shared | Fixed, file, offset, out _);

    /// <summary>
    /// Maps a write-sealed file over this range. The mapping is private, since Linux before 6.7 refuses a shared one.
    /// </summary>
    public SystemResult ReplaceWithSealedFile(Descriptor file, long offset) =>
        Map(Address, Length, Protection.Read, Private | Fixed, file, offset, out _);

    /// <summary>Maps a file over this range, in one step, so that what is written here stays in this process.</summary>
    public SystemResult ReplaceWithPrivateCopy(Descriptor file) =>
        Map(Address, Length, Protection.ReadWrite, Private | NoReserve | Fixed, file, 0, out _);

    /// <summary>Replaces what is mapped with zeroed pages. The addresses stay valid, so that a stale span cannot fault.</summary>
    public SystemResult ReplaceWithZeroes(Protection protection) =>
        Map(Address, Length, protection, Private | Anonymous | NoReserve | Fixed, Descriptor.None, 0, out _);

    /// <summary>Gives the pages of a shared, writable range back to the system. They read as zeroes afterwards.</summary>
    public SystemResult Discard() => SystemResult.Of(Libc.madvise(Address, (nuint)Length, RemovePages));

    /// <summary>Gives the whole pages of a private range back to the system. They read as zeroes afterwards.</summary>
    public void DiscardPrivate() => AdviseWholePages(DropPages);

    /// <summary>Allocates the whole pages of a writable range, which is cheaper than a fault for each. It may fail.</summary>
    public void Populate() => AdviseWholePages(PopulateForWriting);

    public void Unmap()
    {
        if (IsMapped)
            _ = Libc.munmap(Address, (nuint)Length);
    }

    public Mapping Slice(long offset, long length)
    {
        Check(offset, length);
        return new Mapping(Address + (nint)offset, length);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<byte> Span(long offset, int length)
    {
        Check(offset, length);
        return new Span<byte>((byte*)Address + offset, length);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref T At<T>(long offset) where T : unmanaged
    {
        Check(offset, sizeof(T));
        return ref *(T*)((byte*)Address + offset);
    }

    /// <summary>
    /// Prefetches a small message that another core wrote. Waiting for its cache lines one by one would cost more than all other
    /// work on it. An offset outside the mapping is harmless.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch(ulong offset)
    {
        if (!Sse.IsSupported)
            return;
        byte* start = (byte*)Address + offset;
        Sse.Prefetch0(start);
        Sse.Prefetch0(start + 64);
        Sse.Prefetch0(start + 128);
        Sse.Prefetch0(start + 192);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Contains(ulong offset, ulong length) => offset <= (ulong)Length && length <= (ulong)Length - offset;

    private void AdviseWholePages(int advice)
    {
        nint mask = Environment.SystemPageSize - 1;
        (nint start, nint end) = ((Address + mask) & ~mask, (Address + (nint)Length) & ~mask);
        if (start < end)
            _ = Libc.madvise(start, (nuint)(end - start), advice);
    }

    private static SystemResult Map(
        nint address, long length, Protection protection, int flags, Descriptor file, long offset, out Mapping mapping)
    {
        nint mapped = Libc.mmap(address, (nuint)length, (int)protection, flags, file.Number, offset);
        mapping = mapped == -1 ? default : new Mapping(mapped, length);
        return SystemResult.Of(mapped == -1 ? -1 : 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Check(long offset, long length)
    {
        if (!Contains((ulong)offset, (ulong)length))
            ThrowOutside(offset);
    }

    private static void ThrowOutside(long offset) =>
        throw new ArgumentOutOfRangeException(nameof(offset), offset, "The range lies outside the mapping.");
}
