using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;

namespace Kdbus.Core.State;

/// <summary>A send that waits for room.</summary>
internal sealed class RoomWait : DeadlineEntry
{
    public Connection Sender { get; set; } = null!;

    public Connection Receiver { get; set; } = null!;

    public WaitToken Token { get; set; }

    public Account? Account { get; set; }

    /// <summary>
    /// The charge that must fit into the receiver's queue. Null if the send waits for something else, such as the end of one of
    /// the sender's own calls.
    /// </summary>
    public Charge? Charge { get; set; }

    /// <summary>Whether it is a call that waits until the limit on open calls allows it. The reply table then wakes it.</summary>
    public bool IsForTurn { get; set; }

    /// <summary>Whether the sender's later ordered sends to this receiver must stay behind it.</summary>
    public bool KeepsOrder { get; set; }
}
