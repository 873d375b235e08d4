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

    /// <summary>Null if it waits for something else than a queue, such as for one of the sender's own calls to end.</summary>
    public Charge? Charge { get; set; }

    /// <summary>Whether it is a call that waits for the limit on open calls, which also ends the wait.</summary>
    public bool IsForTurn { get; set; }

    /// <summary>Whether the sender's later ordered sends to this receiver must stay behind it.</summary>
    public bool KeepsOrder { get; set; }
}
