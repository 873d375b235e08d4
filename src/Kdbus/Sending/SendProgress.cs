namespace Kdbus.Sending;

/// <summary>The state of the question to the broker about who owns the name that a reply is addressed to.</summary>
internal enum CallerLookup : byte
{
    NotAsked,
    InFlight,
    Answered,
}

/// <summary>How far one send has come, and what was learned from its earlier attempts.</summary>
internal struct SendProgress
{
    public int Total;
    public int Sent;

    /// <summary>How many messages the last attempt put into the ring.</summary>
    public int Submitted;

    /// <summary>The index up to which messages go through the broker before a lane is tried again.</summary>
    public int DetourEnd;
    public bool Attest;

    /// <summary>Whether the broker is to be told that an arena would have kept the payload out of it.</summary>
    public bool WantsArena;

    /// <summary>The thread that an attestation names, or 0 for the one that submits.</summary>
    public int ThreadId;

    /// <summary>
    /// Whether a call asks to wait for room. That is how an older broker lets it wait for the limit on open calls.
    /// </summary>
    public bool WaitsForTurnAsForRoom;

    /// <summary>For a reply: the caller that it goes to. If it is addressed by name, the broker is asked first.</summary>
    public ConnectionId Caller;

    public CallerLookup Lookup;

    /// <summary>For a reply: the lane call that the last attempt has claimed.</summary>
    public Lanes.OwedReply OwedReply;

    public readonly bool IsFinished => Sent == Total;
}
