namespace Kdbus.Protocol.Native;

/// <summary>The bounds of <see cref="ChannelHeader.SignalQueueDepth"/>.</summary>
internal static class SignalLimits
{
    /// <summary>The kernel's limit on unread messages.</summary>
    public const int DefaultQueueDepth = 256;

    public const int MaxQueueDepth = 65536;
}
