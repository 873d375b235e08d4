namespace Kdbus.DBus.Tests;

public abstract class NameTests(BusProgram program) : BusTest(program)
{
    private const string Acquired = $"NameAcquired('{Service}')";
    private const string Lost = $"NameLost('{Service}')";
    private const string Changes = $"member=NameOwnerChanged,arg0={Service}";

    public sealed class OnDBusDaemon() : NameTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : NameTests(BusProgram.Kdbus);

    [Fact]
    public void Hello_OfANewClient_IsAnsweredAndThenAnnounced()
    {
        (Client watcher, Client client) = (Connect().Matching("member=NameOwnerChanged"), Bus.Authenticate());
        client.Send(DriverCall("Hello"));
        (Wire reply, Wire acquired, Wire changed) = (client.Next(), client.Next(), watcher.Next());

        string name = (string)reply.Arguments[0];
        Assert.Matches(@"^:1\.\d+$", name);
        Assert.Equal((Driver, name), (reply.Sender, reply.Destination));
        Assert.Equal(($"NameAcquired('{name}')", name), ($"{acquired}", acquired.Destination));
        Assert.Equal(($"NameOwnerChanged('{name}', '', '{name}')", null), ($"{changed}", changed.Destination));
        Assert.All([acquired, changed], signal =>
            Assert.Equal((Driver, DriverPath, Driver), (signal.Sender, signal.Path, signal.Interface)));
    }

    [Fact]
    public void Name_TakenAndReleased_IsSignalledBeforeEachReply()
    {
        Client client = Connect().Matching(Changes);
        client.Send(DriverCall("RequestName", Service, 0u));
        client.Expect(Changed(null, client), Acquired, "(1)");
        client.Send(DriverCall("RequestName", Service, 0u));
        client.Send(DriverCall("ReleaseName", Service));
        client.Send(DriverCall("ReleaseName", Service));
        client.Expect("(4)", Lost, Changed(client, null), "(1)", "(2)");
    }

    [Theory]
    [InlineData(0, 0, "(2)", "01")]
    [InlineData(0, DoNotQueue, "(3)", "0")]
    [InlineData(0, ReplaceExisting, "(2)", "01")]
    [InlineData(0, ReplaceExisting | DoNotQueue, "(3)", "0")]
    [InlineData(AllowReplacement, 0, "(2)", "01")]
    [InlineData(AllowReplacement, ReplaceExisting, "(1)", "10")]
    [InlineData(AllowReplacement | DoNotQueue, ReplaceExisting, "(1)", "1")]
    [InlineData(0x100, 0x100, "(2)", "01")]
    public void RequestName_OfATakenName_FollowsTheFlags(uint ownerFlags, uint flags, string reply, string queue)
    {
        Client[] clients = [Connect().Owning(Service, ownerFlags), Connect()];
        Assert.Equal(reply, clients[1].Ask("RequestName", Service, flags));
        Assert.Equal(queue.Select(digit => clients[digit - '0'].Name), clients[0].Get<object[]>("ListQueuedOwners", Service));
        clients[0].Expect(reply == "(1)" ? [Lost] : []);
        clients[1].Expect(reply == "(1)" ? [Acquired] : []);
    }

    [Fact]
    public void Name_WhoseOwnerLeaves_GoesToTheNextInLine()
    {
        (Client owner, Client quitter) = (Connect().Owning(Service), Connect().Owning(Service));
        (Client heir, Client stranger) = (Connect().Owning(Service).Matching(Changes), Connect());
        Assert.Equal("(3)", stranger.Ask("ReleaseName", Service));
        Assert.Equal("(1)", quitter.Ask("ReleaseName", Service));
        heir.SeeOff(owner);
        heir.Expect(Changed(owner, heir), Acquired);
        quitter.Expect();
    }

    [Fact]
    public void Name_ThatCannotBeOwned_IsInvalid()
    {
        Client client = Connect();
        string[] names =
            ["", "nodots", "a..b", ".a.b", "a.b.", "a.1b", "a.b c", "a.é", "a." + new string('b', 254), Driver, client.Name];
        Assert.All(names, name => Assert.Equal("InvalidArgs", client.Ask("RequestName", name, 0u)));
        Assert.All(names, name => Assert.Equal("InvalidArgs", client.Ask("ReleaseName", name)));
        Assert.All(["a-b._c-9", "a." + new string('b', 253)], name => Assert.Equal("(1)", client.Ask("RequestName", name, 0u)));
    }

    [Fact]
    public void Queries_ForEachKindOfName_GiveItsOwner()
    {
        (Client owner, Client client) = (Connect().Owning(Service), Connect());
        Bus.Authenticate();
        Assert.Equal(new[] { Driver, Service, owner.Name, client.Name }.Order(), client.Get<object[]>("ListNames").Order());
        foreach ((string name, string expected) in new[] { (Service, owner.Name), (owner.Name, owner.Name), (Driver, Driver) })
        {
            Assert.True(client.Get<bool>("NameHasOwner", name));
            Assert.Equal(expected, client.Get<string>("GetNameOwner", name));
            Assert.Equal([expected], client.Get<object[]>("ListQueuedOwners", name));
        }
        foreach (string name in new[] { OtherService, ":1.999", ":2.1", "not a name", "" })
        {
            Assert.False(client.Get<bool>("NameHasOwner", name));
            Assert.Equal("NameHasNoOwner", client.Ask("GetNameOwner", name));
            Assert.Equal("NameHasNoOwner", client.Ask("ListQueuedOwners", name));
        }
    }

    private static string Changed(Client from, Client to) => $"NameOwnerChanged('{Service}', '{from?.Name}', '{to?.Name}')";
}
