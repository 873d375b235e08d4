namespace Kdbus.Polling;

/// <summary>Waits that the <see cref="Poller"/> can take over from the event loop.</summary>
internal interface IPolled
{
    bool HasWaiters { get; }

    /// <summary>Whether the waits are to be armed as soon as a poll finds nothing, however busy they have been.</summary>
    bool PrefersSleep { get; }

    /// <summary>Whether the poller is in charge. Setting it is a full fence.</summary>
    bool IsPolled { get; set; }

    /// <summary>Ends the waits that are over. Returns whether there were any.</summary>
    bool Poll(ReadyTasks ready, ulong now);

    /// <summary>Leaves the waits to the event loop.</summary>
    void Arm();
}
