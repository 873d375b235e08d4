using Kdbus.Core.Accounting;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Lanes;

/// <summary>What a lane allows in one direction. After the grant, all that can change is that names are withdrawn.</summary>
internal sealed class LaneTerms(Connection sender, Connection receiver, bool maySend, NameClaim[] names)
{
    public Connection Sender { get; } = sender;

    public Connection Receiver { get; } = receiver;

    /// <summary>The account that is charged for the sender's end.</summary>
    public Account Payer { get; } = PayerFor(sender, receiver);

    /// <summary>Whether the sender may send messages and calls. It may always reply.</summary>
    public bool MaySend { get; } = maySend;

    /// <summary>The receiver's names that the lane was granted with. The first has the number 1.</summary>
    public NameClaim[] Names { get; } = names;

    /// <summary>The names that had an activator at the grant. Unread messages to them can follow them to a new owner.</summary>
    public LaneNameSet Movable { get; } = Enumerable.Range(1, names.Length)
        .Where(number => names[number - 1].Name.Activator is not null)
        .Aggregate(default(LaneNameSet), (set, number) => set | LaneNameSet.Of(number));

    /// <summary>The size of the sender's arena, or 0.</summary>
    public int ArenaSize { get; init; }

    /// <summary>The names that were taken off the lane before they had been used.</summary>
    public LaneNameSet Withdrawn { get; set; }

    /// <summary>How many messages went through the bus because the lane does not carry their name.</summary>
    public int Detours { get; set; }

    /// <summary>
    /// Returns the account to charge for one end of a lane. A sandbox pays for its peer's end too, so that it cannot use up the
    /// lanes of the services that it talks to.
    /// </summary>
    public static Account PayerFor(Connection end, Connection peer) =>
        peer.Policy.IsConfined && !end.Policy.IsConfined ? peer.Account : end.Account;

    /// <summary>Returns the number of a name on the lane, or 0 if the lane does not carry it.</summary>
    public int NumberOf(Name name)
    {
        for (int number = 1; number <= Names.Length; number++)
        {
            if (Names[number - 1].Name == name && !Withdrawn.Contains(number))
                return number;
        }
        return 0;
    }
}
