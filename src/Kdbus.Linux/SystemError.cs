namespace Kdbus.Linux;

/// <summary>The errno values that callers tell apart. Any other keeps its number.</summary>
internal enum SystemError
{
    None = 0,
    NotPermitted = 1,
    NotFound = 2,
    NoSuchProcess = 3,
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
    SystemOutOfDescriptors = 23,
    OutOfDescriptors = 24,
    BrokenPipe = 32,
    OutOfRange = 34,
    NameTooLong = 36,
    NotImplemented = 38,
    SymbolicLink = 40,
    UnknownOption = 92,
    AddressInUse = 98,
    ConnectionReset = 104,
    TooManyReferences = 109,
    TimedOut = 110,
    ConnectionRefused = 111,
}
