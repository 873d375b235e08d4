using Kdbus.Core.State;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>Says where to hold the outcome of a call that was made on a lane.</summary>
/// <param name="Slot">The caller's slot.</param>
/// <param name="MovedCall">The call's place in <see cref="LaneEnd.MovedCalls"/>, or null if it has not moved.</param>
internal readonly record struct LaneCallToken(int Slot, int? MovedCall = null)
{
    /// <summary>The token for Core. The tokens of ordinary waits are tags, which have only the lower 32 bits.</summary>
    public WaitToken Wait => new(((ulong)(MovedCall + 2 ?? 1) << 32) | (uint)Slot);

    /// <summary>Returns null for the token of an ordinary wait.</summary>
    public static LaneCallToken? From(WaitToken token) => (int)(token.Value >> 32) switch
    {
        0 => null,
        1 => new LaneCallToken((int)token.Value),
        int upper => new LaneCallToken((int)token.Value, upper - 2),
    };
}
