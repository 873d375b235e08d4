using Kdbus.Core.Accounting;

namespace Kdbus.Broker.Loop;

/// <summary>Takes turns on the loop.</summary>
internal interface ITurnTaker
{
    /// <summary>Whose share of the loop's time its turns take. Null for the broker's own affairs, which never wait.</summary>
    Account? Payer => null;
}

/// <summary>The owner of a descriptor that the loop watches.</summary>
internal interface IEventSource : ITurnTaker
{
    void OnEvents(PollEvents events);

    /// <summary>Lets go of everything. The loop calls this for what is left when it ends. It may be called twice.</summary>
    void Close();
}

/// <summary>Shared memory that the loop looks at by itself while it is busy, so that its client need not ring.</summary>
internal interface IPolledSource : ITurnTaker
{
    /// <summary>Does a fair share of the work that is there, and says whether there was any.</summary>
    bool Poll();

    /// <summary>Asks the client to ring from now on. False if work came in meanwhile.</summary>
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
