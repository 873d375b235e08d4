namespace Kdbus.Broker.Tests;

public sealed class DeathTests : ServedTest
{
    [Fact]
    public async Task Callee_KilledMidCall_FailsItsCallersAndIsForgotten()
    {
        var idle = Broker.Holdings;
        using (BusConnection caller = Broker.Connect())
        using (PeerProcess callee = ConnectPeer())
        using (var memfd = SealedMemfd.Create("never read"u8))
        {
            callee.Do($"own {Service}");
            Task waiting = caller.CallAsync(Service, "read").AsTask();
            callee.Ask("receive");
            ulong cookie = caller.Send(Service, "unread", new() { ExpectReply = true, Descriptors = [memfd] });

            callee.Kill();

            Assert.Equal(Errno.EPIPE, await Patience.ErrnoOf(waiting));
            using Message notice = caller.Next();
            Assert.Equal(new ReplyDead(cookie), notice.Notification);
            Assert.Equal(caller.Id, Assert.Single(caller.List()).Id);
        }
        Broker.WaitForHoldings(idle);
    }

    [Fact]
    public void Caller_KilledMidCall_LeavesTheCalleeWorking()
    {
        using BusConnection callee = Broker.Connect(Service);
        using PeerProcess caller = ConnectPeer();
        caller.Tell($"call {Service}");
        using Message call = callee.Next();

        caller.Kill();
        Patience.Until(() => callee.List().All(entry => entry.Id == callee.Id), "the caller is gone");
        call.Reply("too late");

        callee.Send(callee.Id, "next");
        Assert.Equal("next", callee.Next().Text);
    }

    [Fact]
    public void BusOwner_Killed_TakesItsBusAlong()
    {
        using var owner = new PeerProcess(Scratch);
        string path = owner.Ask($"make-bus {Broker.DomainPath} brief");
        using var guest = BusConnection.Connect(path);

        owner.Kill();

        Assert.Throws<BusException>(() => guest.Next());
        Patience.Until(() => !Directory.Exists(Path.GetDirectoryName(path)), "the bus's directory is gone");
    }

    [Theory]
    [InlineData((int)UnixSignal.Kill)]
    [InlineData((int)UnixSignal.Terminate)]
    public async Task Broker_Ended_FailsEveryWait(int signal)
    {
        using BusConnection callee = Broker.Connect(Service), caller = Broker.Connect(), idle = Broker.Connect();
        var patient = new SendOptions { Timeout = TimeSpan.FromHours(1) };
        Task[] waits =
        [
            caller.CallAsync(Service, "asynchronous", patient).AsTask(),
            Task.Factory.StartNew(() => caller.Call(Service, "blocking", patient), TaskCreationOptions.LongRunning),
            Task.Factory.StartNew(() => idle.Receive(), TaskCreationOptions.LongRunning),
            idle.ReceiveAsync().AsTask(),
        ];
        using Message first = callee.Next(), second = callee.Next();

        Broker.Signal((UnixSignal)signal);

        foreach (Task wait in waits)
            Assert.Equal(Errno.ECONNRESET, await Patience.ErrnoOf(wait));
        Assert.Throws<BusException>(() => caller.Send(Service, "afterwards"));
    }
}
