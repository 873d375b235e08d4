using CsCheck;

namespace Kdbus.Fuzz.Tests;

public sealed class ParserTests
{
    public static TheoryData<string> Targets => [.. Target.Names];

    [Theory]
    [MemberData(nameof(Targets))]
    public void Parser_GivenItsSeeds_TakesThemAll(string name)
    {
        using var target = Target.Create(name);
        Assert.All(target.Seeds(), seed => Assert.True(target.Run(seed)));
    }

    [Fact]
    public void Channel_GivenItsSeeds_CarriesOutEveryStreamOperation()
    {
        using var target = new ChannelTarget();
        Assert.NotEmpty(target.StreamOperationsNotDone);
        foreach (byte[] seed in target.Seeds())
            target.Run(seed);
        Assert.Empty(target.StreamOperationsNotDone);
    }

    [Theory]
    [MemberData(nameof(Targets))]
    public void Parser_GivenDamagedSeeds_TakesSomeAndRefusesOthersWithoutFault(string name)
    {
        using var target = Target.Create(name);
        Gen<byte[]> inputs = Mutations.Of([.. target.Seeds()]);
        var random = new PCG(stream: 1, seed: 2015);
        HashSet<bool> outcomes = [];
        for (int left = target is BrokerTarget ? 100 : 1000; left > 0; left--)
        {
            byte[] input = inputs.Generate(random, null, out _);
            if (Record.Exception(() => outcomes.Add(target.Run(input))) is Exception fault)
                Assert.Fail($"The input {Convert.ToHexString(input)} led to {fault}");
        }
        Assert.Equal([false, true], outcomes.Order());
    }
}
