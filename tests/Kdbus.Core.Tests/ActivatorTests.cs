namespace Kdbus.Core.Tests;

/// <summary>Messages and calls that follow a name between its activator and its service.</summary>
public sealed class ActivatorTests : BusTest
{
    private readonly Peer _client, _activator;

    public ActivatorTests() => (_client, _activator) = (Connect(), Activator());

    [Fact]
    public void Acquire_FromTheActivator_MovesItsQueueToTheTailBeforeTheNotification()
    {
        Peer service = Watcher();
        Ok(_client.Send(To(Service).AsCall(1)));
        Ok(_client.Send(To(Service).AsSignal()));
        Ok(_client.SendSync(To(Service).AsCall(2)));
        Ok(_client.Send(To(service) with { Cookie = 3 }));
        _activator.Receive(ReceiveFlags.Peek);
        Ok(service.Acquire());
        Assert.Equal($"#3, #1, #2, NameChange {Service} 2>3", service.Drain());
        Assert.Equal((None, ""), (_activator.Free(0), _activator.Drain()));
        Ok(service.Send(To(_client).AsReply(1)));
        Ok(service.Send(To(_client).AsReply(2)));
        Assert.Equal([(1, None)], _client.Link.Outcomes);
    }

    [Fact]
    public void Reply_SentToAName_StaysWithTheCallerWhenTheNameGoes()
    {
        Peer service = NameOwner();
        Ok(service.Send(To(_client).AsCall(7)));
        Ok(_client.Send(To(Service).AsReply(7)));
        Ok(service.Release());
        Assert.Equal(("#7", ""), (service.Drain(), _activator.Drain()));
    }

    [Fact]
    public void Message_MovedBackAndForth_ArrivesAsIfSentDirectly()
    {
        const MetadataKinds Wanted = MetadataKinds.All & ~MetadataKinds.Timestamp;
        Outgoing message = To(Service, Vec(13), Vec(5, address: 0), Memfd(size: 3), Pipes(1), Vec(70)) with { Priority = -2 };
        Ok(_client.Acquire("a.client"));
        Ok(_client.Send(message));
        NameOwner().Close();
        Peer service = Connect(receive: Wanted);
        Ok(service.Acquire());
        Ok(_client.Send(message));
        byte[] moved = service.Receive(ReceiveFlags.UsePriority, -2).Bytes;
        service.Process.Installed.Clear();
        Assert.Equal(service.Receive().Bytes.Select(value => value == Padding ? default : value), moved);
    }

    [Fact]
    public void Service_ThatDies_ReturnsOnlyUnreadCallsToItsName()
    {
        Peer service = NameOwner();
        Ok(service.Acquire("a.other"));
        Ok(_client.Send(To(Service).AsCall(1)));
        service.Receive();
        Ok(_client.Send(To(Service).AsCall(2)));
        Ok(_client.Send(To(service).AsCall(3)));
        Ok(_client.Send(To("a.other").AsCall(4)));
        service.Close();
        Assert.Equal("ReplyDead 1, ReplyDead 3, ReplyDead 4", _client.Drain());
        Peer next = NameOwner();
        Assert.Equal(("#2", None), (next.Drain(), next.Send(To(_client).AsReply(2))));
    }

    [Fact]
    public void Service_ThatReleasesItsName_MayAnswerOnlyWhatItHasRead()
    {
        Peer service = NameOwner();
        Ok(_client.Send(To(Service).AsCall(1)));
        Ok(_client.Send(To(Service).AsCall(2)));
        service.Link.SilentlyTaken = 1;
        Ok(service.Release());
        Assert.Equal([None, EPERM], [service.Send(To(_client).AsReply(1)), service.Send(To(_client).AsReply(2))]);
        Assert.Equal("#2", _activator.Drain());
    }

    [Fact]
    public void Name_PassedToAWaiter_MovesNothing()
    {
        (Peer service, Peer waiter) = (NameOwner(), NameOwner(flags: NameFlags.Queue));
        Ok(_client.Send(To(Service)));
        Ok(service.Release());
        Assert.Equal(("#1", "", ""), (service.Drain(), waiter.Drain(), _activator.Drain()));
    }

    [Fact]
    public void Message_ThatTheHeirCannotTake_IsCountedAndLeftToTimeOut()
    {
        Peer service = Connect(flags: 0, pool: 4096);
        Ok(_client.Send(To(Service, Pipes(1)).AsCall(1)));
        Ok(_client.Send(To(Service, Vec(4096))));
        Ok(_client.Send(To(Service) with { Cookie = 3 }));
        Peer monitor = Monitor();
        Ok(service.Acquire());
        Assert.Equal(("dropped 2, #3", "", $"NameChange {Service} 2>3"), (service.Drain(), _client.Drain(), monitor.Drain()));
        Assert.Empty(Host.Files);
        AdvanceTo(Later);
        Assert.Equal("ReplyTimeout 1", _client.Drain());
    }
}
