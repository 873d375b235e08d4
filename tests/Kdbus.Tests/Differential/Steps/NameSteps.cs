namespace Kdbus.Tests.Differential;

/// <summary>Asks for the name of a seat. Unread messages move from its activator, if it has one.</summary>
internal sealed record Acquire(
    Who Who, Who Name, NameFlags Flags = NameFlags.ReplaceExisting | NameFlags.AllowReplacement, Form Form = Form.Blocking) : Step
{
    public override void Play(World world)
    {
        (BusConnection bus, string name) = (world[Who].Bus, Address.NameOf(Name));
        bool owns = Form == Form.Blocking ? bus.AcquireName(name, Flags) : bus.AcquireNameAsync(name, Flags).Wait();
        world.Note(owns ? "owner" : "in line");
    }
}

internal sealed record Release(Who Who, Who Name, Form Form = Form.Blocking) : Step
{
    public override void Play(World world)
    {
        if (Form == Form.Blocking)
            world[Who].Bus.ReleaseName(Address.NameOf(Name));
        else
            world[Who].Bus.ReleaseNameAsync(Address.NameOf(Name)).Wait();
    }
}

/// <summary>Asks the bus all that it tells: about names, a peer, its creator and a command.</summary>
internal sealed record Query(Who Who, Address About, Form Form = Form.Blocking) : Step
{
    public override void Play(World world)
    {
        BusConnection bus = world[Who].Bus;
        bool blocks = Form == Form.Blocking;
        IReadOnlyList<ListEntry> entries = blocks ? bus.List() : bus.ListAsync().Wait();
        world.Note(string.Join(", ", entries.Select(entry => $"{entry.Id} {entry.Kind} {entry.Name} {entry.Flags}").Order()));
        world.Note((blocks ? bus.GetBusCreatorInfo() : bus.GetBusCreatorInfoAsync().Wait()).Name);
        world.Note($"flags {bus.Negotiate(BusCommand.Message).Flags}");
        PeerInfo peer = blocks ? bus.GetPeerInfo(About.In(world)) : bus.GetPeerInfoAsync(About.In(world)).Wait();
        world.Note($"{peer.Id} {peer.Kind} {peer.AcceptsDescriptors} {Outcome.Describe(peer.Metadata)}");
    }
}
