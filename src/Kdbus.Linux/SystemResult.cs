using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>What a system call returned: a count, or the reason it failed.</summary>
internal readonly struct SystemResult
{
    private readonly long _countOrNegatedError;

    private SystemResult(long countOrNegatedError) => _countOrNegatedError = countOrNegatedError;

    public bool Failed => _countOrNegatedError < 0;

    public SystemError Error => Failed ? (SystemError)(-_countOrNegatedError) : SystemError.None;

    public int Count => (int)_countOrNegatedError;

    public string Message => Marshal.GetPInvokeErrorMessage((int)Error);

    /// <summary>Wraps the return value of the libc call that has just been made.</summary>
    public static SystemResult Of(long returned) => new(returned < 0 ? -Marshal.GetLastPInvokeError() : returned);

    public static SystemResult Of(long returned, out Descriptor descriptor)
    {
        descriptor = returned < 0 ? Descriptor.None : new Descriptor((int)returned);
        return Of(returned);
    }

    public static SystemResult Failure(SystemError error) => new(-(long)error);

    /// <summary>Throws "Cannot <paramref name="action"/>: reason" if the call failed.</summary>
    public int OrThrow(string action) => Failed ? throw new IOException($"Cannot {action}: {Message}", (int)Error) : Count;
}
