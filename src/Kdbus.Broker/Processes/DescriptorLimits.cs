namespace Kdbus.Broker.Processes;

/// <summary>Raises the limit on open descriptors of a process that runs a broker, where each client costs one.</summary>
internal static class DescriptorLimits
{
    /// <summary>Raises the soft limit to the hard one. The usual soft limit is low only for the sake of select().</summary>
    public static void RaiseToHardLimit()
    {
        ulong hard = CurrentProcess.DescriptorLimit.Hard;
        CurrentProcess.DescriptorLimit = new DescriptorLimit(hard, hard);
    }

    /// <summary>Does the same, and raises a hard limit below <paramref name="wanted"/> too if that is allowed.</summary>
    public static void RaiseToAtLeast(ulong wanted)
    {
        // Only root may raise the hard limit, and not in every container.
        bool needsMore = CurrentProcess.DescriptorLimit.Hard < wanted;
        if (!needsMore || !CurrentProcess.TrySetDescriptorLimit(new DescriptorLimit(wanted, wanted)))
            RaiseToHardLimit();
    }
}
