namespace Kdbus.Protocol;

/// <summary>
/// Why a command failed. <see cref="Refusals"/> gives each reason its errno and its words. The numbers travel in
/// completions, so they never change.
/// </summary>
internal enum Refusal : ushort
{
    None = 0,

    // Handles and commands
    UnknownCommand = 100,
    WrongHandleState = 101,
    NodeGone = 102,
    Disconnected = 103,
    WrongConnectionKind = 104,
    NotPrivileged = 105,
    BadAddress = 106,
    CommandTooSmall = 107,
    CommandTooLarge = 108,
    UnknownFlag = 109,
    BadItemSize = 110,
    UnexpectedItem = 111,
    BadItemPayload = 112,
    RepeatedItem = 113,
    MissingItem = 114,
    BadLabel = 115,
    LabelTooLong = 116,
    BadName = 117,
    BadMetadataMask = 118,
    OutOfResources = 119,

    // Buses, endpoints and connections
    BadBloomParameters = 200,
    BadOwnerPrefix = 201,
    NodeExists = 202,
    NodeNotCreated = 203,
    TooManyBuses = 204,
    TooManyEndpoints = 205,
    TooManyConnections = 206,
    BadPoolSize = 207,
    PoolTooLarge = 208,
    ConflictingKinds = 209,
    NameNeedsKind = 210,
    MonitorOnCustomEndpoint = 211,
    UnmappedId = 212,
    NoSuchProcess = 213,
    QueueNotEmpty = 214,
    NoSuchSlice = 215,
    NoPeerGiven = 216,
    NoSuchConnection = 217,

    // Sending
    BadDescriptor = 300,
    NotPollable = 301,
    ForgedSender = 302,
    NoPayloadType = 303,
    BroadcastNotSignal = 304,
    BroadcastWithTimeout = 305,
    CallWithoutDeadline = 306,
    SignalExpectsReply = 307,
    SyncWithoutCall = 308,
    SignalAsReply = 309,
    PayloadTooLarge = 310,
    MemfdRangeOverflows = 311,
    TooManyMemfds = 312,
    TooManyDescriptors = 313,
    BloomFilterMisaligned = 314,
    WrongBloomSize = 315,
    BroadcastWithName = 316,
    BloomFilterMismatch = 317,
    NoDestination = 318,
    BroadcastWithDescriptors = 319,
    NotAMemfd = 320,
    MemfdNotSealed = 321,
    MemfdRangeOutside = 322,
    DescriptorNotPassable = 323,
    NameHasNoOwner = 324,
    NameOwnerChanged = 325,
    ServiceNotRunning = 326,
    TalkDenied = 327,
    NoOpenCall = 328,
    TooManyCalls = 329,
    DescriptorsNotAccepted = 330,
    QueueBytesExceeded = 331,
    QueueLengthExceeded = 332,
    QueuedDescriptorsExceeded = 333,
    QueuedMemfdsExceeded = 334,
    HeldDescriptorsExceeded = 335,
    PoolFull = 336,

    // Outcomes of calls
    TimedOut = 400,
    CalleeGone = 401,
    Canceled = 402,
    ReplyHasDescriptors = 403,

    // Receiving
    DropWithPriority = 500,
    QueueEmpty = 501,

    // Names, matches and policy
    TooManyNames = 600,
    OwnDenied = 602,
    AlreadyOwner = 603,
    NameTaken = 604,
    ActivatorExists = 605,
    NotNameOwner = 606,
    TooManyMatches = 607,
    NoSuchMatch = 608,
    TooManyPolicyNames = 609,
    GrantWithoutName = 610,
    BadGrant = 611,
    PolicyExists = 612,

    // The native transport
    UnsupportedVersion = 700,
    ProtocolViolation = 701,
    AttestationNeeded = 702,
    RoomAvailable = 703,
    PoolInUse = 704,

    // D-Bus
    NotDBus = 800,
    ConnectDenied = 801,
    SerialInUse = 802,
    BusFull = 803,
    ServiceFailed = 804,
}
