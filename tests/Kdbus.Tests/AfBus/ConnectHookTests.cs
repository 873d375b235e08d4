namespace Kdbus.Tests.AfBus;

public abstract class ConnectHookTests(bool usesTasks) : BothFormsTest(usesTasks)
{
    [Theory]
    [InlineData(Errno.EACCES)]
    [InlineData(Errno.EPERM)]
    [InlineData(Errno.ENOENT)]
    [InlineData(Errno.EAGAIN)]
    public void Hook_ThatRefuses_GivesConnectItsErrnoAndSpendsNoAddress(Errno verdict)
    {
        ListenWith(_ => verdict);
        var client = NewSocket();

        Refused(verdict, "connect hook refused", () => Connect(client: client));
        Refused(Errno.ENOTCONN, "not connected", () => Say(client, Master, "let me in"));
        AssertNothingFor(Listener);
        verdict = Errno.None;
        Assert.Equal((1UL, 1UL), (Connect(client: client).LocalAddress.Value, Accept().RemoteAddress.Value));
    }

    [Fact]
    public void Hook_ThatThrows_RefusesEachClient()
    {
        ListenWith(_ => throw new InvalidOperationException());

        for (int i = 0; i < 40; i++)
            Refused(Errno.EACCES, "connect hook refused", () => Connect());
    }

    [Fact]
    public void Hook_RunsOncePerConnect_AndSeesWhatTheAcceptedSocketDoes()
    {
        List<Metadata> seen = [];
        ListenWith(client =>
        {
            seen.Add(client);
            return Errno.None;
        });
        var (client, accepted) = Unjoined();
        Say(client, Master, "not judged");

        var (judged, peer) = (Assert.Single(seen), accepted.GetPeerMetadata());
        Assert.Equal((ulong)Environment.ProcessId, judged.ProcessIds.Value.ProcessId);
        Assert.Equal((peer.Credentials.Value, peer.SecurityLabel), (judged.Credentials.Value, judged.SecurityLabel));
    }

    [Fact]
    public void NonBlockingConnect_WithAHook_GetsItsVerdict()
    {
        ListenWith(_ => Errno.None);
        var client = NewSocket();
        client.Blocking = false;

        Assert.Equal(1UL, Connect(client: client).LocalAddress.Value);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Client_StillBeingJudged_HoldsNobodyUpAndEndsWithEitherSocket(bool listenerCloses)
    {
        TaskCompletionSource asked = new(TaskCreationOptions.RunContinuationsAsynchronously), decided = new();
        ListenWith(_ =>
        {
            if (asked.TrySetResult())
                Finish(decided.Task);
            return Errno.None;
        });
        var slow = NewSocket();
        var waiting = OnThread(() => Connect(client: slow));
        Finish(asked.Task);

        Refused(Errno.ENOTCONN, "not connected", () => Say(slow, Master, "too early"));
        Assert.Equal(1UL, Unjoined().Accepted.RemoteAddress.Value);
        Close(listenerCloses ? Listener : slow);
        decided.SetResult();
        if (listenerCloses)
        {
            Refused(Errno.ECONNREFUSED, "no master is listening", () => Finish(waiting));
            return;
        }
        Assert.Throws<ObjectDisposedException>(() => Finish(waiting));
        Assert.Equal(2UL, Unjoined().Accepted.RemoteAddress.Value);
    }

    private void ListenWith(Func<Metadata, Errno> hook)
    {
        (Listener = Keep(new(domainPath: Broker.DomainPath) { ConnectHook = hook })).Bind(BusPath);
        Listener.Listen();
    }

    public sealed class Blocking() : ConnectHookTests(usesTasks: false);

    public sealed class Async() : ConnectHookTests(usesTasks: true);
}
