using Kdbus.Core.Accounting;
using Kdbus.Core.State;

namespace Kdbus.Core.Names;

/// <summary>Hears from the <see cref="NameRegistry"/>, once it has been updated.</summary>
internal interface INameListener
{
    /// <summary>A name has appeared, changed hands or gone. <paramref name="cause"/> pays for the notification.</summary>
    void OnOwnerChanged(Name name, NameClaim? old, NameClaim? @new, Account cause);
}
