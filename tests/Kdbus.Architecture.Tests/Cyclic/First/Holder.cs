namespace Kdbus.Architecture.Tests.Cyclic.First;

internal sealed class Holder
{
    public List<Second.Maker[]> Makers { get; } = [];
}
