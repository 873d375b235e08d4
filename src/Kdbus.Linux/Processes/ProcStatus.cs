using System.Buffers.Text;

namespace Kdbus.Linux;

/// <summary>Reads the blank-separated numbers of a /proc file, one after another.</summary>
internal ref struct ProcNumbers(ReadOnlySpan<byte> text, bool isHex = false)
{
    private ReadOnlySpan<byte> _rest = text;

    public ulong Current { get; private set; }

    public readonly ProcNumbers GetEnumerator() => this;

    public bool MoveNext()
    {
        _rest = _rest.TrimStart(" \t\n"u8);
        bool found = Utf8Parser.TryParse(_rest, out ulong value, out int length, isHex ? 'x' : 'd');
        Current = value;
        _rest = _rest[length..];
        return found;
    }

    /// <summary>Returns the next number, or 0 if there is none.</summary>
    public ulong Next() => MoveNext() ? Current : 0;

    public readonly ulong At(int index)
    {
        ProcNumbers numbers = this;
        for (int i = 0; i < index; i++)
            numbers.MoveNext();
        return numbers.Next();
    }
}

/// <summary>
/// The text of a <c>status</c> file. The kernel escapes newlines in the name, so a process cannot forge a line.
/// </summary>
internal readonly ref struct ProcStatus(ReadOnlySpan<byte> text)
{
    private readonly ReadOnlySpan<byte> _text = text;

    /// <summary>
    /// Whether the text has every field that we use. It does not if the process was gone or the text was cut off.
    /// </summary>
    public bool IsComplete => _text.IndexOf("\nCapAmb:"u8) >= 0;

    public int ProcessId => (int)Field("\nTgid:"u8).Next();

    public int ParentId => (int)Field("\nPPid:"u8).Next();

    public int TracerId => (int)Field("\nTracerPid:"u8).Next();

    /// <summary>The real, effective, saved and file-system user IDs.</summary>
    public ProcNumbers UserIds => Field("\nUid:"u8);

    public ProcNumbers GroupIds => Field("\nGid:"u8);

    public ProcNumbers Groups => Field("\nGroups:"u8);

    /// <summary>The process ID in each pid namespace, from ours inward.</summary>
    public ProcNumbers NestedProcessIds => Field("\nNStgid:"u8);

    public ProcNumbers NestedThreadIds => Field("\nNSpid:"u8);

    public ulong InheritableCapabilities => Mask("\nCapInh:"u8);

    public ulong PermittedCapabilities => Mask("\nCapPrm:"u8);

    public ulong EffectiveCapabilities => Mask("\nCapEff:"u8);

    public ulong BoundingCapabilities => Mask("\nCapBnd:"u8);

    public int ThreadCount => (int)Field("\nThreads:"u8).Next();

    /// <summary>The signals that are pending for this very thread, and that it does not block.</summary>
    public ulong ThreadSignals => Mask("\nSigPnd:"u8) & ~Mask("\nSigBlk:"u8);

    /// <summary>The signals that are pending for its process, and that it does not block.</summary>
    public ulong ProcessSignals => Mask("\nShdPnd:"u8) & ~Mask("\nSigBlk:"u8);

    private ulong Mask(ReadOnlySpan<byte> label) => Field(label, isHex: true).Next();

    private ProcNumbers Field(ReadOnlySpan<byte> label, bool isHex = false)
    {
        int start = _text.IndexOf(label);
        ReadOnlySpan<byte> rest = start < 0 ? default : _text[(start + label.Length)..];
        return new ProcNumbers(rest[..Math.Max(0, rest.IndexOf((byte)'\n'))], isHex);
    }
}
