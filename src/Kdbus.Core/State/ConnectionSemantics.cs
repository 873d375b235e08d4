using Kdbus.Protocol.Native;

namespace Kdbus.Core.State;

/// <summary>
/// How the bus treats a connection where kdbus and D-Bus differ. Core asks for one of these behaviours, and never for the
/// protocol. The defaults are those of kdbus.
/// </summary>
/// <param name="Transport">How the peer reaches the bus, which only surveys report.</param>
internal sealed record ConnectionSemantics(PeerTransport Transport)
{
    /// <summary>A connection that the broker makes for itself, such as the activator of a service file.</summary>
    public static ConnectionSemantics Internal { get; } = new(PeerTransport.Broker);

    /// <summary>A client of the ioctl transport, which gets what the kernel module gave.</summary>
    public static ConnectionSemantics Ioctl { get; } = new(PeerTransport.Ioctl);

    public static ConnectionSemantics Native { get; } = new(PeerTransport.Native)
    {
        CountsCallsByCallee = true,
        HasDescriptorAllowance = true,
    };

    /// <summary>A client of the D-Bus transport before its Hello. It has a socket in place of a pool.</summary>
    public static ConnectionSemantics DBusSocket { get; } = new(PeerTransport.DBus)
    {
        HasConfiguredLimits = true,
        HasDescriptorAllowance = true,
        RequiresUniqueCookies = true,
        AcceptsUnrequestedReplies = true,
        CanRetryReplies = false,
        HasReadableQueue = false,
        IsToldOfLostMessages = true,
        SendsOneAtATime = true,
        EndsNewestFirst = true,
        IsAnnouncedAfterHello = true,
        CanBecomeMonitor = true,
    };

    // Shared, since a bus may have thousands of such peers.
    private static ConnectionSemantics DBusSocketAfterHello { get; } = DBusSocket.WithHello();

    /// <summary>The bus itself, as the D-Bus peer <c>org.freedesktop.DBus</c>.</summary>
    public static ConnectionSemantics Driver { get; } = new(PeerTransport.DBus)
    {
        IsExemptFromPolicy = true,
        AnswersAtOnce = true,
        StartsServices = false,
    };

    /// <summary>Whether the limits of the bus configuration apply to it, in place of those of kdbus.</summary>
    public bool HasConfiguredLimits { get; init; }

    /// <summary>Whether the configured limit on open calls applies to it, even if the other configured limits do not.</summary>
    public bool HasConfiguredCallLimit { get; init; }

    /// <summary>Whether its limit on open calls counts for each callee, and not for all together.</summary>
    public bool CountsCallsByCallee { get; init; }

    /// <summary>Whether fewer descriptors may be addressed to it while their sender is short of them.</summary>
    public bool HasDescriptorAllowance { get; init; }

    /// <summary>Whether a call is refused if an open call to the same callee has the same cookie.</summary>
    public bool RequiresUniqueCookies { get; init; }

    /// <summary>Whether a configuration can let it receive replies to calls that it never made.</summary>
    public bool AcceptsUnrequestedReplies { get; init; }

    /// <summary>Whether it may send another reply after one was refused. If not, the call fails with the reply.</summary>
    public bool CanRetryReplies { get; init; } = true;

    /// <summary>Whether a signal that is addressed to it needs a match, as a broadcast does.</summary>
    public bool NeedsMatchForAddressedSignals { get; init; } = true;

    /// <summary>Whether it has a queue from which the bus can take messages back. If not, delivered means read.</summary>
    public bool HasReadableQueue { get; init; } = true;

    /// <summary>Whether it gets an error for any message that is lost after it was accepted, and not only for calls.</summary>
    public bool IsToldOfLostMessages { get; init; }

    /// <summary>Whether nothing more is read from it until a peer that <see cref="AnswersAtOnce"/> has answered.</summary>
    public bool SendsOneAtATime { get; init; }

    /// <summary>Whether it answers a call before the bus does anything else.</summary>
    public bool AnswersAtOnce { get; init; }

    /// <summary>Whether, when it leaves, its names pass on and the calls to it fail from the newest to the oldest.</summary>
    public bool EndsNewestFirst { get; init; }

    /// <summary>Whether it may send and receive anything, and is visible to everyone.</summary>
    public bool IsExemptFromPolicy { get; init; }

    /// <summary>Whether its message to the name of an activator asks for the service to be started.</summary>
    public bool StartsServices { get; init; } = true;

    /// <summary>Whether it has said Hello to the driver, which then tells it of the names that it gains and loses.</summary>
    public bool HasSaidHello { get; init; }

    /// <summary>Whether the driver announces its unique name after the reply to its Hello, and not when it connects.</summary>
    public bool IsAnnouncedAfterHello { get; init; }

    /// <summary>Whether it can turn into a monitor while it is connected.</summary>
    public bool CanBecomeMonitor { get; init; }

    /// <summary>Returns the semantics of a peer once it has said Hello, which a socket peer must do and any other may.</summary>
    public ConnectionSemantics AfterHello() => ReferenceEquals(this, DBusSocket) ? DBusSocketAfterHello : WithHello();

    private ConnectionSemantics WithHello() =>
        this with { HasSaidHello = true, HasConfiguredCallLimit = true, NeedsMatchForAddressedSignals = false };
}
