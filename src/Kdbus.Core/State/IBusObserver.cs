using Kdbus.Core.Identities;
using Kdbus.Core.Rules;

namespace Kdbus.Core.State;

/// <summary>Hears what the D-Bus driver has to pass on or to log.</summary>
internal interface IBusObserver
{
    /// <summary>An ordinary connection has joined or left. Never called in the middle of a send.</summary>
    void OnPeerChanged(Connection peer);

    /// <summary>Comes before any message moves to the new owner. An activator counts as no owner.</summary>
    void OnOwnerChanged(Name name, Connection? old, Connection? @new);

    /// <summary>
    /// A message was sent to the activator of a name, and may now be held. What this sends, monitors see before it.
    /// </summary>
    void OnActivationRequested(Name name);

    /// <summary>Called in the middle of a send, so it must not send anything itself yet.</summary>
    void OnDenied(in Delivery delivery, Denial denial);

    /// <summary>A connection was refused, or with a name, that name.</summary>
    void OnDenied(Identity who, ReadOnlySpan<byte> name, Denial denial);
}
