namespace Kdbus.Cli.Sandbox;

/// <summary>
/// Behind an endpoint the bus's owner has no privilege, so owning a name takes a grant from the bus as well. This holds one
/// for our user, who outside a sandbox has that right already. A bus with a configuration goes by its rules instead.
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
