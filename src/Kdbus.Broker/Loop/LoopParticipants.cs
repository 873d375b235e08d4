using Kdbus.Core.Accounting;

namespace Kdbus.Broker.Loop;

/// <summary>Gets turns on the loop, whose time is charged to an account.</summary>
internal interface IScheduled
{
    /// <summary>
    /// The account that is charged for the time of its turns. Null for the broker's own work, which is never deferred.
    /// </summary>
    Account? ChargedAccount => null;
}

/// <summary>The owner of a descriptor that the loop watches.</summary>
internal interface IEventSource : IScheduled
{
    void OnEvents(PollEvents events);

    /// <summary>
    /// Releases everything. The loop calls this for the sources that are left when it ends. It may be called twice.
    /// </summary>
    void Close();
}

/// <summary>Shared memory that the loop polls while it is busy, so that its client need not ring the doorbell.</summary>
internal interface IPolledSource : IScheduled
{
    /// <summary>Whether it will soon have work without being told, so that a busy loop is to go on polling it.</summary>
    bool HasWorkDue => false;

    /// <summary>Does a fair share of the work that is there, and says whether there was any.</summary>
    bool Poll();

    /// <summary>Asks the client to ring the doorbell from now on. Returns false if work came in meanwhile.</summary>
    bool TryPark();
}

internal interface ITimerTarget
{
    void OnTimer();
}

/// <summary>A watched descriptor. The default value is none.</summary>
internal readonly record struct Registration(Descriptor Descriptor, ulong Token)
{
    public bool IsActive => Token != 0;
}
