namespace Kdbus.Sending;

/// <summary>How far the broker has been asked whom a reply by name goes to.</summary>
internal enum CallerLookup : byte
{
    NotAsked,
    InFlight,
    Answered,
}

/// <summary>How far one send has come, and what its earlier attempts have taught.</summary>
internal struct SendProgress
{
    public int Total;
    public int Sent;

    /// <summary>How many messages the last attempt put into the ring.</summary>
    public int Submitted;

    /// <summary>Up to which message the broker takes over before a lane is tried again.</summary>
    public int DetourEnd;
    public bool Attest;

    /// <summary>The thread that an attestation names, or 0 for the one that submits.</summary>
    public int ThreadId;

    /// <summary>Whether a call asks to wait for room, which is how an older broker lets it wait its turn.</summary>
    public bool WaitsForTurnAsForRoom;

    /// <summary>For a reply: whom it goes to. For one that goes by name, the broker is asked that first.</summary>
    public ConnectionId Caller;

    public CallerLookup Lookup;

    /// <summary>For a reply: the lane call that the last attempt has claimed.</summary>
    public Lanes.Debt Debt;

    public readonly bool IsFinished => Sent == Total;
}
