namespace Kdbus;

/// <summary>The facts about a peer that the bus can attach to a message or report on request.</summary>
[Flags]
public enum MetadataKinds : ulong
{
    /// <summary>Nothing.</summary>
    None = 0,

    /// <summary>The sequence number and the time of sending.</summary>
    Timestamp = 1 << 0,

    /// <summary>User and group IDs.</summary>
    Credentials = 1 << 1,

    /// <summary>Process, thread and parent process IDs.</summary>
    ProcessIds = 1 << 2,

    /// <summary>Supplementary groups.</summary>
    Groups = 1 << 3,

    /// <summary>The well-known names that the peer owns.</summary>
    Names = 1 << 4,

    /// <summary>The name of the sending thread.</summary>
    ThreadName = 1 << 5,

    /// <summary>The name of the process.</summary>
    ProcessName = 1 << 6,

    /// <summary>The path of the executable.</summary>
    Executable = 1 << 7,

    /// <summary>The command line.</summary>
    CommandLine = 1 << 8,

    /// <summary>The control group.</summary>
    ControlGroup = 1 << 9,

    /// <summary>The capability sets.</summary>
    Capabilities = 1 << 10,

    /// <summary>The label given by a security module.</summary>
    SecurityLabel = 1 << 11,

    /// <summary>The audit session and login user.</summary>
    Audit = 1 << 12,

    /// <summary>The description that the peer gave when it connected.</summary>
    Description = 1 << 13,

    /// <summary>All fourteen kinds.</summary>
    All = (1 << 14) - 1,
}
