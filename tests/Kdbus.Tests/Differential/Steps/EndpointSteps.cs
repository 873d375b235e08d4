namespace Kdbus.Tests.Differential;

/// <summary>
/// Sets the policy of a peer's custom endpoint, if it has one: what it may do with the name of one seat, and with all others.
/// </summary>
internal sealed record Confine(Who Who, Who Name, AccessLevel Level = AccessLevel.Talk, AccessLevel? ForOthers = null) : Step
{
    public override int MaxMessages => 0;

    public override void Play(World world)
    {
        List<NamePolicy> policy = [new(Address.NameOf(Name), PolicyGrant.World(Level))];
        if (ForOthers is AccessLevel level)
            policy.Add(new NamePolicy("com.example.*", PolicyGrant.World(level)));
        world[Who].Endpoint?.SetPolicy(policy);
    }
}

/// <summary>Removes a peer's custom endpoint, if it has one, and so ends its connection.</summary>
internal sealed record RemoveEndpoint(Who Who) : Step
{
    public override int MaxMessages => 5;

    public override void Play(World world)
    {
        if (world[Who].Endpoint is not CustomEndpoint endpoint)
            return;
        endpoint.Dispose();
        world.NoteDeparture(world[Who]);
    }
}
