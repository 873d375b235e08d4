namespace Kdbus.Broker.Ioctl;

internal enum TrapKind
{
    Ioctl,
    Map,
    Open,
    OpenAt,
}

/// <summary>The system calls that might concern a kdbus handle, as far as their arguments alone can tell.</summary>
internal static class TrapRules
{
    /// <summary>
    /// In the high half of mmap's descriptor argument, which the kernel ignores, this lets the call pass. The filter guards
    /// nothing, so it does not matter that anyone could set it.
    /// </summary>
    public const uint PassMark = 0x6B646275;

    private const uint IoctlTypeMask = 0xFF00;
    private const uint KdbusIoctlType = 0x9500;
    private const uint SharedMapping = 0x01;
    private const uint AnonymousMapping = 0x20;
    private const uint AccessModeMask = 3;

    public static IEnumerable<TrapRule> All =>
    [
        new(X64.Architecture, X64.IoctlCall, new ArgumentTest(1, IoctlTypeMask, KdbusIoctlType)),
        new(
            X64.Architecture, X64.MapCall,
            new ArgumentTest(3, SharedMapping | AnonymousMapping, SharedMapping),
            new ArgumentTest(4, uint.MaxValue, PassMark, IsHighHalf: true, IsNegated: true)),
        .. Opens(X64.Architecture, X64.OpenCall, X64.OpenAtCall),

        // Trapped only so that we can say why they fail.
        .. X64.ForeignAbis.SelectMany(abi => Opens(abi.Architecture, abi.Open, abi.OpenAt)),
    ];

    public static TrapKind KindOf(in TrappedCall call, out bool isForeign)
    {
        foreach ((uint architecture, uint open, uint openAt) in X64.ForeignAbis)
        {
            if (isForeign = call.Architecture == architecture && (call.Number == open || call.Number == openAt))
                return call.Number == open ? TrapKind.Open : TrapKind.OpenAt;
        }
        isForeign = false;
        return call.Number switch
        {
            X64.IoctlCall => TrapKind.Ioctl,
            X64.MapCall => TrapKind.Map,
            X64.OpenCall => TrapKind.Open,
            _ => TrapKind.OpenAt,
        };
    }

    private static TrapRule[] Opens(uint architecture, uint open, uint openAt) =>
        [new(architecture, open, OpensExistingForWriting(1)), new(architecture, openAt, OpensExistingForWriting(2))];

    private static ArgumentTest OpensExistingForWriting(int flagsArgument) =>
        new(flagsArgument, AccessModeMask | (uint)(OpenFlags.Create | OpenFlags.PathOnly), (uint)OpenFlags.ReadWrite);
}
