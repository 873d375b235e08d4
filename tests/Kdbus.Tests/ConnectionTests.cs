using System.Net.Sockets;
using Kdbus.Linux;

namespace Kdbus.Tests;

public class ConnectionTests : BusTest
{
    [Fact]
    public async Task Connect_Twice_GivesTwoIdsOnOneBus()
    {
        var first = Connect();
        await using var second = await BusConnection.ConnectAsync(Broker.BusPath);
        Assert.NotEqual(first.Id, second.Id);
        Assert.NotEqual(Guid.Empty, first.BusId);
        Assert.Equal(first.BusId, second.BusId);
        Assert.Equal(BloomParameters.Default, first.Bloom);
    }

    [Fact]
    public void Connect_NoBroker_NamesThePathAndTheRemedy()
    {
        string path = Path.Combine(Broker.DomainPath, "nothing", "bus");
        string message = Refused(Errno.ENOENT, () => Connect(path: path)).Message;
        Assert.Contains(path, message);
        Assert.Contains("`kdbus serve`", message);
        Assert.Contains("`kdbus run -- COMMAND`", message);
    }

    [Fact]
    public async Task Connect_ListenerIsSilentOrForeign_IsCancelledOrRefused()
    {
        string path = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName());
        using var listener = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        listener.Bind(new UnixDomainSocketEndPoint(path));
        listener.Listen();

        using var cancel = new CancellationTokenSource();
        var silent = BusConnection.ConnectAsync(path, null, cancel.Token).AsTask();
        using var first = await listener.AcceptAsync();
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => silent);

        var foreign = BusConnection.ConnectAsync(path).AsTask();
        using var second = await listener.AcceptAsync();
        second.Send("ERROR this is not kdbus\r\n"u8);
        await RefusedAsync(Errno.EPROTO, foreign);
    }

    [Fact]
    public void Connect_BadOptions_SaysWhatIsWrong()
    {
        Assert.Contains("page size", Refused(Errno.EINVAL, () => Connect(new() { PoolSize = 1000 })).Message);
        Assert.Contains("no spaces", Refused(Errno.EINVAL, () => Connect(new() { Description = "a b" })).Message);
        Refused(Errno.EMSGSIZE, () => Connect(new() { FakeSecurityLabel = new string('x', 40_000) }));
        Assert.Throws<ArgumentException>(() => Connect(new() { Grants = [PolicyGrant.World(AccessLevel.See)] }));
    }

    [Fact]
    public async Task Dispose_OwnsAName_HasReleasedItOnReturn()
    {
        var (first, second, third) = (Connect(), Connect(), Connect());
        first.AcquireName(Name);
        first.Dispose();
        Assert.True(second.AcquireName(Name));
        await second.DisposeAsync();
        Assert.True(third.AcquireName(Name));
        Assert.Throws<ObjectDisposedException>(() => first.Send(third.Id, "x"));
        Assert.Throws<ObjectDisposedException>(() => first.List());
        Assert.Throws<ObjectDisposedException>(() => first.TryReceive(out _));
    }

    [Fact]
    public async Task Dispose_WhileOthersWait_EndsLoopsAndFailsCalls()
    {
        var (bus, callee) = (Connect(), Connect());
        var loop = bus.ReceiveAllAsync().CountAsync().AsTask();
        var blockingLoop = OnThread(() => bus.ReceiveAll().Count());
        var call = OnThread(() => bus.Call(callee.Id, "x"));
        callee.WaitForMessage();
        bus.Dispose();
        Assert.Equal((0, 0), (await loop, await blockingLoop));
        await Assert.ThrowsAsync<ObjectDisposedException>(() => call);
    }

    [Fact]
    public async Task Broker_Stops_FailsEverythingThatWaits()
    {
        var (bus, callee, full) = (Connect(), Connect(), Connect());
        Fill(bus, full);
        Task[] waits =
        [
            bus.ReceiveAsync().AsTask(), OnThread(() => bus.Receive()),
            bus.CallAsync(callee.Id, "x").AsTask(), OnThread(() => bus.Call(callee.Id, "x")),
            bus.SendAsync(full.Id, default, WaitForRoom).AsTask(),
        ];
        callee.Receive().Dispose();
        callee.Receive().Dispose();
        Broker.Dispose();
        foreach (var wait in waits)
            await Assert.ThrowsAsync<BusException>(() => wait);
        Refused(Errno.ECONNRESET, () => bus.List());
    }

    [Fact]
    public async Task TryByeBye_MessageQueued_SucceedsOnlyOnceItIsRead()
    {
        var bus = Connect();
        bus.Send(bus.Id, "x");
        Assert.False(bus.TryByeBye());
        bus.Receive().Dispose();
        var loop = bus.ReceiveAllAsync().CountAsync().AsTask();
        Assert.True(await bus.TryByeByeAsync());
        Assert.Equal(0, await loop);
        Refused(Errno.ECONNRESET, () => bus.Send(bus.Id, "x"));
        Refused(Errno.ECONNRESET, () => bus.Receive());
    }

    [Fact]
    public void Monitor_OthersTalk_SeesCopiesButCannotSend()
    {
        var (bus, monitor) = (Connect(), Connect(new() { Kind = ConnectionKind.Monitor }));
        bus.Send(bus.Id, "unicast");
        bus.Publish("topic", "signal");
        Assert.Equal(["unicast", "signal"], Texts(monitor));
        Refused(Errno.EOPNOTSUPP, () => monitor.Send(bus.Id, "x"));
    }

    [Fact]
    public async Task Activator_ServiceTakesTheName_HandsOverItsMessages()
    {
        var (client, activator) = (Connect(), Connect(new() { Kind = ConnectionKind.Activator, Name = Name }));
        Refused(Errno.EADDRNOTAVAIL, () => client.Send(Name, "x", new() { NoAutoStart = true }));
        var call = client.CallAsync(Name, "wake up").AsTask();
        await activator.WaitForMessageAsync();
        StartEcho();
        using var reply = await call;
        Assert.Equal("wake up", reply.Text);
        Assert.Empty(Texts(activator));
    }

    [Fact]
    public void PolicyHolder_Updated_FreesItsOldName()
    {
        var options = new ConnectOptions
        {
            Kind = ConnectionKind.PolicyHolder,
            Name = Name,
            Grants = [PolicyGrant.World(AccessLevel.Talk)],
        };
        var holder = Connect(options);
        Refused(Errno.EEXIST, () => Connect(options));
        holder.Update(policy: new NamePolicy("com.example.Other", PolicyGrant.User(0, AccessLevel.Own)));
        Assert.Equal(ConnectionKind.PolicyHolder, holder.GetPeerInfo(Connect(options).Id).Kind);
    }

    [Fact]
    public void OwnedBus_Disposed_EndsItsConnections()
    {
        using var made = OwnedBus.Create("extra", new()
        {
            DomainPath =
                Broker.DomainPath,
            Access = NodeAccess.Group,
            Bloom = new(16, 2),
            CreatorMetadata = MetadataKinds.ProcessIds,
        });
        var bus = Connect(path: made.EndpointPath);
        var creator = bus.GetBusCreatorInfo();
        Assert.Equal(($"{CurrentProcess.EffectiveUserId}-extra", NodeAccess.Group), (creator.Name, creator.Access));
        Assert.Equal((ulong)Environment.ProcessId, creator.Metadata.ProcessIds?.ProcessId);
        Assert.Null(creator.Metadata.Credentials);
        Assert.Equal(new BloomParameters(16, 2), bus.Bloom);
        Refused(Errno.EEXIST, () => OwnedBus.Create("extra", new() { DomainPath = Broker.DomainPath }));

        made.Dispose();
        Assert.False(Path.Exists(made.EndpointPath));
        Refused(Errno.ECONNRESET, () => bus.Receive());
    }

    [Fact]
    [Trait("Promise", "endpoint/native")]
    public void CustomEndpoint_PolicySet_AllowsOnlyWhatItGrants()
    {
        StartEcho();
        using var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        var confined = Connect(path: endpoint.EndpointPath);
        Refused(Errno.EPERM, () => confined.Call(Name, "x"));

        endpoint.SetPolicy(new NamePolicy("com.example.*", PolicyGrant.World(AccessLevel.Talk)));
        using var reply = confined.Call(Name, "allowed");
        Assert.Equal("allowed", reply.Text);
        Refused(Errno.EPERM, () => confined.AcquireName("com.example.Mine"));
    }

    [Theory]
    [InlineData(BusCommand.Update, 0, new ulong[] { 15 })]
    [InlineData(BusCommand.ByeBye, 0, new ulong[0])]
    [InlineData(BusCommand.Free, 0, new ulong[0])]
    [InlineData(BusCommand.ConnectionInfo, 0, new ulong[] { 15 })]
    [InlineData(BusCommand.BusCreatorInfo, 0, new ulong[0])]
    [InlineData(BusCommand.List, 15, new ulong[0])]
    [InlineData(BusCommand.Send, 1, new ulong[] { 6 })]
    [InlineData(BusCommand.Message, 7, new ulong[] { 2 })]
    [InlineData(BusCommand.Receive, 7, new ulong[0])]
    [InlineData(BusCommand.NameAcquire, 7, new ulong[] { 15 })]
    [InlineData(BusCommand.NameRelease, 0, new ulong[] { 15 })]
    [InlineData(BusCommand.MatchAdd, 1, new ulong[] { 15 })]
    [InlineData(BusCommand.MatchRemove, 0, new ulong[0])]
    [InlineData(BusCommand.Hello, 15, new ulong[] { 15 })]
    [InlineData(BusCommand.BusMake, 3, new ulong[0])]
    [InlineData(BusCommand.EndpointMake, 3, new ulong[0])]
    public void Negotiate_VecCancelFdNameAndUnknownItem_GivesWhatTheCommandTakes(BusCommand command, ulong flags, ulong[] items)
    {
        var features = Connect().Negotiate(command, 2, 6, 15, 999);
        Assert.Equal(flags, features.Flags);
        Assert.Equal(items, features.ItemTypes);
    }

    [Fact]
    public void Negotiate_OnACustomEndpoint_GivesWhatItsUpdateTakes()
    {
        using var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        Assert.Equal([15UL], endpoint.Negotiate(2, 15).ItemTypes);
    }
}
