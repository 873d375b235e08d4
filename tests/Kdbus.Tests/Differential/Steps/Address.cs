namespace Kdbus.Tests.Differential;

internal enum By
{
    Id,
    UniqueName,
    Name,
    IdAndName,
}

/// <summary>A destination. The name of a seat is always the same text, whoever owns it at the moment.</summary>
internal sealed record Address(Who Peer, By By = By.Id)
{
    public static string NameOf(Who seat) => $"com.example.{seat}";

    public Destination In(World world) => By switch
    {
        By.Id => world[Peer].Id,
        By.UniqueName => world[Peer].Id.ToString(),
        By.Name => NameOf(Peer),
        _ => new Destination(world[Peer].Id, NameOf(Peer)),
    };
}
