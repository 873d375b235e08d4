using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>The kernel's <c>struct termios</c>.</summary>
[StructLayout(LayoutKind.Explicit, Size = 36)]
internal struct TerminalModes
{
    private const uint LineEditing = 0x2;
    private const uint Echo = 0x8;

    [FieldOffset(12)] private uint _localFlags;
    [FieldOffset(22)] private byte _readTimeout;
    [FieldOffset(23)] private byte _minBytes;
    [FieldOffset(27)] private byte _suspendKey;

    /// <summary>
    /// Returns modes in which keys arrive at once and are not echoed. Ctrl+Z is off, since the shell would inherit the modes.
    /// </summary>
    public readonly TerminalModes ForSingleKeys() =>
        this with { _localFlags = _localFlags & ~(LineEditing | Echo), _readTimeout = 0, _minBytes = 1, _suspendKey = 0 };
}

/// <summary>A descriptor that may be a terminal.</summary>
internal readonly unsafe struct TerminalDevice(Descriptor descriptor)
{
    private const uint GetModesRequest = 0x5401;
    private const uint SetModesRequest = 0x5402;
    private const uint GetSizeRequest = 0x5413;

    /// <summary>The current modes, or null if the descriptor is not a terminal.</summary>
    public TerminalModes? Modes
    {
        get
        {
            TerminalModes modes;
            return descriptor.Control(GetModesRequest, (nint)(&modes)).Failed ? null : modes;
        }
    }

    /// <summary>The size of the terminal, or 24 by 80 if it does not know its own.</summary>
    public (int Rows, int Columns) Size
    {
        get
        {
            ushort* size = stackalloc ushort[4];
            return descriptor.Control(GetSizeRequest, (nint)size).Failed || size[0] == 0 || size[1] == 0
                ? (24, 80)
                : (size[0], size[1]);
        }
    }

    public void SetModes(TerminalModes modes) => descriptor.Control(SetModesRequest, (nint)(&modes));
}
