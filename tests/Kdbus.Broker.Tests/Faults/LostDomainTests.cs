namespace Kdbus.Broker.Tests.Faults;

/// <summary>The directory of a domain, or a part of it, is taken away while it is served.</summary>
public sealed class LostDomainTests : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly BrokerProcess _broker;

    public LostDomainTests() => _broker = BrokerProcess.Serve(Domain, "--access", "group");

    private string Domain => _scratch["parent/domain"];

    public void Dispose()
    {
        _broker.Dispose();
        _scratch.Dispose();
    }

    [Theory]
    [InlineData("rm -r domain")]
    [InlineData("mv domain elsewhere")]
    [InlineData("rm -r domain/*")]
    [InlineData("rm domain/*-user/bus")]
    public void Nodes_Removed_ComeBackAsTheyWereAndClientsStay(string damage)
    {
        using var bus = OwnedBus.Create("extra", new() { DomainPath = Domain });
        using var endpoint = CustomEndpoint.Create("side", _broker.BusPath);
        using BusConnection old = _broker.Connect();
        (string listing, var holdings) = (List(), _broker.Holdings);

        // Twice, since what is made again must be watched again.
        for (int round = 0; round < 2; round++)
        {
            Damage($"rm -rf elsewhere; {damage}");
            Patience.Until(() => List() == listing, "the nodes are back");
        }

        _broker.WaitForHoldings(holdings);
        using var newcomer = new DBusPeer(_broker.BusPath);
        Assert.Contains($"{old.Id}", newcomer.Ask("ListNames").Arguments);
        BusConnection.Connect(bus.EndpointPath).Dispose();
        OwnedBus.Create("later", new() { DomainPath = Domain }).Dispose();
        using var rival = new TestProcess(BrokerProcess.Executable, "serve", "--domain", Domain);
        rival.WaitForLog("another broker is serving it");
        _broker.Signal(UnixSignal.Terminate);
        Assert.Equal(0, _broker.WaitForExit());
        Assert.False(Path.Exists(Domain));
    }

    [Theory]
    [InlineData("rm -r domain; mkdir target; ln -s target domain", "it is a symbolic link", "rmdir target && rm domain")]
    [InlineData("rm -r domain; mkdir -m 777 domain", "other users may write to it", "rmdir domain")]
    [InlineData("rm domain/control; touch domain/control", "a file of that name is in the way", "rm domain/control")]
    [InlineData("rm -r ../parent", "parent is gone", "mkdir $0")]
    public void Place_UnsafeOrGone_IsLeftAloneUntilItIsMended(string damage, string reason, string repair)
    {
        string listing = List();
        Damage(damage);

        _broker.WaitForLog(reason);
        _broker.AssertRests();
        TestProcess.OutputOf("sh", "-c", $"cd $0; {repair}", _scratch["parent"]);

        Patience.Until(() => List() == listing, "the nodes are back");
        _broker.AssertServes();
        Assert.Single(_broker.Log.Split('\n'), line => line.Contains(reason));
    }

    [Fact]
    public void Place_TakenByAnotherBroker_StaysThatBrokers()
    {
        BrokerProcess successor = null;
        _broker.WhileStopped(() =>
        {
            Directory.Delete(Domain, recursive: true);
            successor = BrokerProcess.Serve(Domain);
        });
        using (successor)
        {
            _broker.WaitForLog("another broker is serving it");
            _broker.Signal(UnixSignal.Terminate);

            Assert.Equal(0, _broker.WaitForExit());
            successor.AssertServes();
        }
    }

    private void Damage(string script) =>
        _broker.WhileStopped(() => TestProcess.OutputOf("sh", "-ec", $"cd $0; {script}", _scratch["parent"]));

    private string List() => TestProcess.OutputOf("sh", "-c", "find $0 -printf '%P %M %U %G\\n' | sort", Domain);
}
