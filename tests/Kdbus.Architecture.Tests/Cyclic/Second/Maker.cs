namespace Kdbus.Architecture.Tests.Cyclic.Second;

internal sealed class Maker
{
    public Func<object> Make { get; } = () => new First.Holder();
}
