namespace Kdbus.Cli.Sandbox;

/// <summary>
/// Holds the bus's grants for the names that a sandbox may own. Behind an endpoint the bus's owner has no privilege, so owning a
/// name needs a grant from the bus as well. The grants are for our user, who has that right outside a sandbox anyway. A bus with
/// a configuration uses its rules instead.
/// </summary>
internal sealed class OwnershipGrants : IDisposable
{
    private readonly List<BusConnection> _holders = [];

    public void Hold(string bus, IEnumerable<string> names)
    {
        var holder = new ConnectOptions
        {
            Kind = ConnectionKind.PolicyHolder,
            Grants = [PolicyGrant.User(CurrentProcess.EffectiveUserId, AccessLevel.Own)],
            Description = "kdbus-sandbox",
            Spin = false,
        };
        foreach (string name in names)
        {
            try
            {
                _holders.Add(BusConnection.Connect(bus, holder with { Name = name }));
            }
            catch (BusException error) when (error.Errno == Errno.EEXIST)
            {
                // The bus has a policy for this name, and that one decides.
            }
        }
    }

    public void Dispose() => _holders.ForEach(holder => holder.Dispose());
}
