namespace Kdbus.Protocol.Native;

/// <summary>The first sixteen bytes that each side of a native connection sends.</summary>
internal record struct Handshake(ulong Magic, uint Version, Refusal Refusal = Refusal.None, ushort LineEnd = 0)
{
    public const int Length = 16;

    /// <summary>"KDBUSNET" in ASCII. A D-Bus client starts with a NUL instead, so the first byte tells the two apart.</summary>
    public const ulong ExpectedMagic = 0x54454E535542444B;

    public const uint CurrentVersion = 1;

    /// <summary>
    /// CR LF. A D-Bus server or proxy reads a whole line before it acts, so without these bytes it would wait for more
    /// instead of refusing the handshake. Neither side checks them, and release 0.1.0 sends zeroes.
    /// </summary>
    private const ushort CrLf = 0x0A0D;

    public static Handshake Current => new(ExpectedMagic, CurrentVersion, LineEnd: CrLf);
}

/// <summary>After the handshake, each byte on the socket is one of these.</summary>
internal enum SocketByte : byte
{
    /// <summary>Tells the other side to look at the channel.</summary>
    Doorbell = 1,

    /// <summary>Carries the descriptors, and from a client the credentials, of one submission or completion.</summary>
    Attachment = 2,
}
