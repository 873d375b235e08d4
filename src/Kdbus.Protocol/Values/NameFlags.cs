namespace Kdbus;

/// <summary>How a well-known name is asked for, and how it is held.</summary>
[Flags]
public enum NameFlags : ulong
{
    /// <summary>Take the name only if it is free or held by an activator.</summary>
    None = 0,

    /// <summary>Take the name from an owner that allows replacement.</summary>
    ReplaceExisting = 1 << 0,

    /// <summary>Let another connection take the name.</summary>
    AllowReplacement = 1 << 1,

    /// <summary>Wait in line if the name is taken, now or later.</summary>
    Queue = 1 << 2,

    /// <summary>Reported by the bus: the connection is waiting for the name.</summary>
    InQueue = 1 << 3,

    /// <summary>Reported by the bus: the connection is the name's activator.</summary>
    Activator = 1 << 4,
}
