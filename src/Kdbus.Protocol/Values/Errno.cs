namespace Kdbus;

/// <summary>The Linux error numbers with which a bus refuses a command.</summary>
public enum Errno
{
    /// <summary>No error.</summary>
    None = 0,

    /// <summary>Policy, privilege or the reply table forbids it.</summary>
    EPERM = 1,

    /// <summary>There is no such domain, bus or endpoint.</summary>
    ENOENT = 2,

    /// <summary>Nobody owns the name.</summary>
    ESRCH = 3,

    /// <summary>A signal interrupted the wait.</summary>
    EINTR = 4,

    /// <summary>The operating system reported a failure.</summary>
    EIO = 5,

    /// <summary>There is no such connection or slice.</summary>
    ENXIO = 6,

    /// <summary>Too many names or memfds.</summary>
    E2BIG = 7,

    /// <summary>A descriptor is not open.</summary>
    EBADF = 9,

    /// <summary>No message is queued.</summary>
    EAGAIN = 11,

    /// <summary>The broker cannot spare the memory.</summary>
    ENOMEM = 12,

    /// <summary>The mode of the node forbids opening it.</summary>
    EACCES = 13,

    /// <summary>An address or a range is outside the memory it refers to.</summary>
    EFAULT = 14,

    /// <summary>Messages are still queued.</summary>
    EBUSY = 16,

    /// <summary>The name is taken.</summary>
    EEXIST = 17,

    /// <summary>A part of a path is not a directory.</summary>
    ENOTDIR = 20,

    /// <summary>An argument is not valid.</summary>
    EINVAL = 22,

    /// <summary>Too many descriptors, matches, connections, endpoints or buses.</summary>
    EMFILE = 24,

    /// <summary>There is no such command.</summary>
    ENOTTY = 25,

    /// <summary>A memfd lacks a seal.</summary>
    ETXTBSY = 26,

    /// <summary>Too many calls are waiting for replies.</summary>
    EMLINK = 31,

    /// <summary>The callee went away, or dropped the call, without replying.</summary>
    EPIPE = 32,

    /// <summary>A bloom filter or mask does not have the size of the bus.</summary>
    EDOM = 33,

    /// <summary>A bus name, endpoint name or description is too long.</summary>
    ENAMETOOLONG = 36,

    /// <summary>The pool has no free range that is large enough.</summary>
    EXFULL = 54,

    /// <summary>No match has the cookie.</summary>
    EBADSLT = 57,

    /// <summary>The receiver does not accept descriptors.</summary>
    ECOMM = 70,

    /// <summary>The other side broke the wire protocol.</summary>
    EPROTO = 71,

    /// <summary>The items of a message do not suit its kind.</summary>
    EBADMSG = 74,

    /// <summary>A broadcast or signal has something that needs a single receiver.</summary>
    ENOTUNIQ = 76,

    /// <summary>The command does not suit the state of the handle.</summary>
    EBADFD = 77,

    /// <summary>The name belongs to another connection than the one given.</summary>
    EREMCHG = 78,

    /// <summary>The message has no destination.</summary>
    EDESTADDRREQ = 89,

    /// <summary>A command, message or payload is too large.</summary>
    EMSGSIZE = 90,

    /// <summary>The broker speaks another version of the wire protocol.</summary>
    EPROTONOSUPPORT = 93,

    /// <summary>This kind of connection or descriptor does not support it.</summary>
    EOPNOTSUPP = 95,

    /// <summary>The name belongs to another connection.</summary>
    EADDRINUSE = 98,

    /// <summary>The service is not running, and the message forbids starting it.</summary>
    EADDRNOTAVAIL = 99,

    /// <summary>The connection has ended.</summary>
    ECONNRESET = 104,

    /// <summary>The sender has used up its share of the receiver's queue.</summary>
    ENOBUFS = 105,

    /// <summary>The socket is already connected.</summary>
    EISCONN = 106,

    /// <summary>The socket is not connected.</summary>
    ENOTCONN = 107,

    /// <summary>The domain, bus or endpoint is gone.</summary>
    ESHUTDOWN = 108,

    /// <summary>The deadline passed.</summary>
    ETIMEDOUT = 110,

    /// <summary>No broker is listening on the node.</summary>
    ECONNREFUSED = 111,

    /// <summary>A client that has not been joined to its bus sent to somebody other than the master.</summary>
    EHOSTUNREACH = 113,

    /// <summary>The connection already owns the name.</summary>
    EALREADY = 114,

    /// <summary>The reply has descriptors, which the caller does not accept.</summary>
    EREMOTEIO = 121,

    /// <summary>A payload descriptor is not a memfd.</summary>
    EMEDIUMTYPE = 124,

    /// <summary>The wait was cancelled.</summary>
    ECANCELED = 125,
}
