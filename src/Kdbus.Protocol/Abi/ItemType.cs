namespace Kdbus.Protocol;

internal enum ItemType : ulong
{
    None = 0,
    Negotiate,
    PayloadVec,
    PayloadOffset,
    PayloadMemfd,
    Descriptors,
    CancelDescriptor,
    BloomParameter,
    BloomFilter,
    BloomMask,
    DestinationName,
    MakeName,
    SendMetadata,
    ReceiveMetadata,
    Id,
    Name,
    DestinationId,

    Timestamp = 0x1000,
    Credentials,
    ProcessIds,
    Groups,
    OwnedName,
    ThreadName,
    ProcessName,
    Executable,
    CommandLine,
    ControlGroup,
    Capabilities,
    SecurityLabel,
    Audit,
    Description,

    PolicyGrant = 0x2000,

    NameAdd = 0x8000,
    NameRemove,
    NameChange,
    IdAdd,
    IdRemove,
    ReplyTimeout,
    ReplyDead,

    // Not part of kdbus, and only for monitors. The payload is the publisher's ID and then the stream's name.
    StreamOpen = 0xAF00,
    StreamClose,
}
