namespace Kdbus.Tests.Differential;

internal enum Role
{
    Ordinary,
    WithoutLanes,
    WithoutDescriptors,
    WithoutSpinning,
    WithMetadata,
    WithFakedIdentity,
    OnOpenEndpoint,
    OnClosedEndpoint,
    Monitor,
    Activator,
    PolicyHolder,
}

/// <summary>
/// Disposes the connection of a seat, and puts a new one there. An activator or policy holder is for <paramref name="Name"/>.
/// </summary>
internal sealed record Reconnect(Who Who, Role Role = Role.Ordinary, Who Name = Who.A, Form Form = Form.Blocking) : Step
{
    public override int MaxMessages => 7;

    public override void Play(World world)
    {
        // What is unread in a lane does not follow its name to an activator that comes later.
        if (Role == Role.Activator)
            world.DrainAll();
        new Disconnect(Who, Form).Play(world);
        world.Connect(Who, Role, Name, Form);
    }
}

/// <summary>Disposes a connection. Later steps still use it, and must fail alike.</summary>
internal sealed record Disconnect(Who Who, Form Form = Form.Blocking) : Step
{
    public override int MaxMessages => 5;

    public override void Play(World world)
    {
        Peer peer = world[Who];
        if (Form == Form.Blocking)
            peer.Bus.Dispose();
        else
            peer.Bus.DisposeAsync().Wait();
        world.NoteDeparture(peer);
    }
}

internal sealed record ByeBye(Who Who, Form Form = Form.Blocking) : Step
{
    public override int MaxMessages => 5;

    public override void Play(World world)
    {
        Peer peer = world[Who];
        peer.HasLeft = Form == Form.Blocking ? peer.Bus.TryByeBye() : peer.Bus.TryByeByeAsync().Wait();
        world.Note(peer.HasLeft ? "left" : "stays");
    }
}

internal sealed record Update(
    Who Who, MetadataKinds? Receive = null, MetadataKinds? Send = null, Who? PolicyFor = null, Form Form = Form.Blocking) : Step
{
    public override void Play(World world)
    {
        Peer peer = world[Who];
        NamePolicy policy = PolicyFor is Who seat ? new(Address.NameOf(seat), PolicyGrant.World(AccessLevel.Own)) : null;
        if (Form == Form.Blocking)
            peer.Bus.Update(Receive, Send, policy);
        else
            peer.Bus.UpdateAsync(Receive, Send, policy).Wait();
        if (Receive is not null)
            peer.WantsMetadata = Receive != MetadataKinds.None;
    }
}

internal sealed record ReadCounters : Step
{
    public override void Play(World world)
    {
        foreach (Peer peer in world.Peers)
            world.Note(Outcome.Of(() => $"{peer.Seat}: {peer.Bus.DroppedMessages} dropped, {peer.SettleReplies()}"));
    }
}
