using Kdbus.Core.Accounting;
using Kdbus.Core.Names;
using Kdbus.Core.Notifications;
using Kdbus.Core.State;
using Kdbus.Core.Waits;

namespace Kdbus.Core.Routing;

/// <summary>Carries out the effects of a change of a name's owner, in the order in which peers must see them.</summary>
internal sealed class NameChangeHandler(BusState bus, WaitTable waits, Notifier notifier) : INameListener
{
    public void OnOwnerChanged(Name name, NameClaim? old, NameClaim? @new, Account cause)
    {
        bus.Observer?.OnOwnerChanged(name, OrdinaryOwner(old), OrdinaryOwner(@new));
        if (old is not null && @new is not null && (old == name.Activator || @new == name.Activator))
            old.Connection.Inbox.MoveTo(@new.Connection, name);
        if (old is not null)
            waits.WakeAll(old.Connection);
        notifier.NameChanged(name, old, @new, cause);
    }

    private static Connection? OrdinaryOwner(NameClaim? claim) =>
        claim?.Connection is { Kind: ConnectionKind.Ordinary } owner ? owner : null;
}
