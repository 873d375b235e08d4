using Kdbus.Core.Identities;
using Kdbus.Core.Rules;

namespace Kdbus.Core.State;

/// <summary>Is notified of the events that the D-Bus driver must signal or log.</summary>
internal interface IBusObserver
{
    /// <summary>Called when an ordinary connection has joined or left. It is never called in the middle of a send.</summary>
    void OnPeerChanged(Connection peer);

    /// <summary>
    /// Called when a name changes owner, before any message moves to the new one. An activator counts as no owner.
    /// </summary>
    void OnOwnerChanged(Name name, Connection? old, Connection? @new);

    /// <summary>
    /// Called when a message was sent to the activator of a name, which may now hold it. Monitors see anything that this method
    /// sends before they see that message.
    /// </summary>
    void OnActivationRequested(Name name);

    /// <summary>
    /// Called when a rule has denied a delivery. This happens in the middle of a send, so it must not send anything yet.
    /// </summary>
    void OnDenied(in Delivery delivery, Denial denial);

    /// <summary>Called when a rule has denied a connection or, if a name is given, the ownership of that name.</summary>
    void OnDenied(Identity who, ReadOnlySpan<byte> name, Denial denial);
}
