namespace Kdbus;

/// <summary>The bus refused something, or could not be reached. The message says what and why.</summary>
public sealed class BusException : IOException
{
    internal BusException(string action, Errno errno, string reason)
        : base($"Cannot {action}: {reason}.", (int)errno) => Errno = errno;

    internal BusException(string action, Refusal refusal)
        : this(action, refusal.ToErrno(), refusal.Explain())
    {
    }

    internal BusException(string action, Excess excess)
        : this(action, excess.Refusal.ToErrno(), excess.Explain())
    {
    }

    internal BusException(string action, SystemResult failure)
        : this(action, (Errno)failure.Error, failure.Message)
    {
    }

    /// <summary>The error number that kdbus gives for this failure.</summary>
    public Errno Errno { get; }

    /// <summary>For a batch: how many of its messages were delivered before the one that failed.</summary>
    public int SentCount { get; internal set; }

    /// <summary>For a refused reply: whether its caller is known not to be waiting any more.</summary>
    internal bool IsCallOver { get; set; }

    internal static void ThrowIfFailed(SystemResult result, string action)
    {
        if (result.Failed)
            throw new BusException(action, result);
    }
}
