namespace Kdbus.Linux;

/// <summary>The memory of another process, by the ID of any of its threads. A transfer that is cut short fails.</summary>
internal static unsafe class RemoteMemory
{
    public static SystemResult Read(int threadId, ulong address, Span<byte> destination)
    {
        fixed (byte* bytes = destination)
        {
            (IoVector ours, IoVector theirs) = Vectors(bytes, address, destination.Length);
            return Whole(Libc.process_vm_readv(threadId, &ours, 1, &theirs, 1, 0), destination.Length);
        }
    }

    public static SystemResult Write(int threadId, ulong address, ReadOnlySpan<byte> source)
    {
        fixed (byte* bytes = source)
        {
            (IoVector ours, IoVector theirs) = Vectors(bytes, address, source.Length);
            return Whole(Libc.process_vm_writev(threadId, &ours, 1, &theirs, 1, 0), source.Length);
        }
    }

    /// <summary>
    /// Returns how many bytes lie between an address and the end of its page. If the first of them is readable, all are.
    /// </summary>
    public static int RestOfPage(ulong address) =>
        Environment.SystemPageSize - (int)(address % (ulong)Environment.SystemPageSize);

    private static (IoVector, IoVector) Vectors(byte* bytes, ulong address, int length) =>
        (new IoVector((nint)bytes, (nuint)length), new IoVector((nint)address, (nuint)length));

    private static SystemResult Whole(nint transferred, int length) =>
        transferred < 0 || transferred == length ? SystemResult.Of(transferred) : SystemResult.Failure(SystemError.BadAddress);
}
