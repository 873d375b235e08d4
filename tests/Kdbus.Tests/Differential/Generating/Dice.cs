namespace Kdbus.Tests.Differential;

/// <summary>Draws the arguments of steps. It favours what a lane can carry, and the values at the edges of that.</summary>
internal sealed class Dice(int seed)
{
    private readonly Random _random = new(seed);
    private int _lastLabel;

    public int NextLabel() => ++_lastLabel;

    public int Between(int least, int most) => _random.Next(least, most + 1);

    public bool Percent(int chance) => _random.Next(100) < chance;

    public T OneOf<T>(params T[] choices) => choices[_random.Next(choices.Length)];

    public T Any<T>() where T : struct, Enum => OneOf(Enum.GetValues<T>());

    /// <summary>Any value with the given chance, and otherwise the first.</summary>
    public T Seldom<T>(int chance) where T : struct, Enum => Percent(chance) ? Any<T>() : default;

    public Form Form() => Any<Form>();

    public Who Peer() => Percent(7) ? Who.X : OneOf(Who.A, Who.A, Who.B, Who.B, Who.C);

    /// <summary>Mostly another peer than the given one.</summary>
    public Who PartnerOf(Who peer)
    {
        Who partner = Peer();
        return partner != peer || Percent(5) ? partner : PartnerOf(peer);
    }

    public Address AddressOf(Who peer) => new(peer, OneOf(By.Id, By.Id, By.Id, By.Name, By.Name, By.UniqueName, By.IdAndName));

    public bool PrefersLargeSizes { get; init; }

    public int Size() =>
        PrefersLargeSizes && Percent(60) ? OneOf(4097, 4097, 5000, 70_000, 70_000, 300_001, (2 << 20) + 1)
        : Percent(70) ? 16 : Percent(97) ? OneOf(0, 0, 1, 7, 100, 4095, 4096, 4097, 70_000) : (2 << 20) + 1;

    /// <summary>Few, so that they repeat and meet those that the connection counts up.</summary>
    public ulong Cookie() => OneOf(1ul, 2ul, 2ul, 77ul, 77ul, ulong.MaxValue);

    public Content Content() => new(Size(), Seldom<Shape>(15), Seldom<Extra>(18), Percent(20) ? Cookie() : 0);

    public Run Run(int most) => new(Between(0, most), OneOf(0, 16, 16, 16, 4096), OneOf(16, 16, 4097));
}
