namespace Kdbus.Tests;

public class StarvedPoolTests : BusTest
{
    [Fact]
    public void BlockingMethods_WhileNoPoolThreadIsFree_AllReturn()
    {
        using var peer = new LanePeer([], AppContext.BaseDirectory, "starved", Broker.DomainPath, Broker.BusPath);
        peer.Do("starve");
        string[] orders = ["connect", "call", "time-out", "send-behind-awaited", "send-timeout", "bye-bye", "dispose"];
        Assert.All(orders, peer.Do);
    }
}
