using Kdbus.Core.Accounting;
using Kdbus.Core.State;

namespace Kdbus.Core.Names;

/// <summary>Is notified by the <see cref="NameRegistry"/> after each change.</summary>
internal interface INameListener
{
    /// <summary>
    /// Called when a name has appeared, changed owner or gone. <paramref name="cause"/> is charged for the notification.
    /// </summary>
    void OnOwnerChanged(Name name, NameClaim? old, NameClaim? @new, Account cause);
}
