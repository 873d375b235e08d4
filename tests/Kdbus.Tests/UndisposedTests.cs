using System.Runtime.CompilerServices;

namespace Kdbus.Tests;

public class UndisposedTests : BusTest
{
    [Fact]
    public void Connection_OnceUnreachable_LeavesTheBus()
    {
        var watcher = Connect();
        watcher.Subscribe(MatchRule.NameRemoved(Name));
        ConnectAndForget(bus => bus.SendAsync(bus.Id, "never read").AsTask().Wait());

        Message notice = default;
        Assert.True(SpinWait.SpinUntil(() => Collect() && watcher.TryReceive(out notice), Patience));
        Assert.IsType<NameRemoved>(notice.Notification);
    }

    [Fact]
    public void Connection_ThatOnlyItsOwnLoopAwaits_GoesOnServing()
    {
        ConnectAndForget(bus => _ = ServeAsync(bus));
        Collect();
        using var reply = Connect().Call(Name, "still there");
        Assert.Equal("still there", reply.Text);

        static async Task ServeAsync(BusConnection bus)
        {
            await using (bus)
            {
                using var call = await bus.ReceiveAsync().ConfigureAwait(false);
                call.Reply(call.Payload);
            }
        }
    }

    [Fact]
    public void Span_OfAForgottenMessageAndConnection_KeepsItsBytes()
    {
        var span = ReceiveAndForget();
        Collect();
        Assert.Equal("kept"u8, span);
    }

    [Fact]
    public void Messages_ThatFillThePool_AreNamedInTheError()
    {
        StartEcho();
        var bus = Connect(new() { PoolSize = 64 << 10 });
        var failure = Refused(Errno.EXFULL, () =>
        {
            while (true)
                bus.Call(Name, new byte[5000]);
        });
        Assert.Contains("messages were not disposed", failure.Message);
    }

    private static bool Collect()
    {
        GC.Collect();
        GC.WaitForPendingFinalizers();
        return true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void ConnectAndForget(Action<BusConnection> use)
    {
        var bus = BusConnection.Connect(Broker.BusPath);
        bus.AcquireName(Name);
        use(bus);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ReadOnlySpan<byte> ReceiveAndForget()
    {
        var bus = BusConnection.Connect(Broker.BusPath);
        bus.Send(bus.Id, "kept");
        return bus.Receive().Payload;
    }
}
