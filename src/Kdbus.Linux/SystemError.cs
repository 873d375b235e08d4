namespace Kdbus.Linux;

/// <summary>The errno values that callers tell apart. Any other keeps its number.</summary>
internal enum SystemError
{
    None = 0,
    NotPermitted = 1,
    NotFound = 2,
    Interrupted = 4,
    BadDescriptor = 9,
    WouldBlock = 11,
    OutOfMemory = 12,
    AccessDenied = 13,
    BadAddress = 14,
    Busy = 16,
    Exists = 17,
    NotADirectory = 20,
    InvalidArgument = 22,
    BrokenPipe = 32,
    OutOfRange = 34,
    NameTooLong = 36,
    UnknownOption = 92,
    ConnectionReset = 104,
    TooManyReferences = 109,
    ConnectionRefused = 111,
}
