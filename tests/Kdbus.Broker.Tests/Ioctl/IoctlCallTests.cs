using Microsoft.Win32.SafeHandles;

namespace Kdbus.Broker.Tests;

public sealed class IoctlCallTests : IoctlTest
{
    private const int SendToThreadCall = 234;

    [Fact]
    public void RawCallsNative_WithADescriptorAndAMemfdEachWay()
    {
        BusConnection service = Native(Service);
        Hello();
        Raw.Tell($"call {Service} 1 ping files");
        using Message call = service.Next();
        Assert.Equal(("pingping", "ping"), (call.Text, Read(call.Descriptors[0])));
        using SafeFileHandle memfd = SealedMemfd.Create("pong"u8);
        call.Reply(PayloadPart.Memfd(memfd), new() { Descriptors = [memfd] });
        Assert.Equal("pong+pong", Raw.ReadLine());
    }

    [Fact]
    public async Task NativeCallsRaw_WithADescriptorAndAMemfdEachWay()
    {
        Hello();
        Do($"own {RawService}");
        using SafeFileHandle memfd = SealedMemfd.Create("ping"u8);
        ValueTask<Message> calling = Native().CallAsync(RawService, PayloadPart.Memfd(memfd), new() { Descriptors = [memfd] });
        Assert.Equal("ping+ping", Raw.Ask("receive"));
        Do("reply pong files");
        using Message reply = await calling;
        Assert.Equal(("pongpong", "pong"), (reply.Text, Read(reply.Descriptors[0])));
    }

    [Fact]
    public void Broadcasts_CrossBothWays()
    {
        BusConnection native = Native();
        ConnectionId id = Hello();
        native.Subscribe(MatchRule.Sender(id));
        Do("broadcast from-raw", "match");
        using Message signal = native.Next();
        Assert.Equal("from-raw", signal.Text);
        native.Publish(new Signal("topic"), "from-native");
        Assert.EndsWith("+from-native", Raw.Ask("receive"));
    }

    [Fact]
    public void Calls_FromManyThreads_WaitSideBySideAndGetTheirOwnReplies()
    {
        BusConnection service = Native(Service);
        Hello();
        List<Message> calls = [];
        for (int i = 1; i <= 8; i++)
        {
            StartOnThread($"call {Service} {i} text{i}");
            calls.Insert(0, service.Next());
        }
        Do($"own {RawService}");
        foreach (Message call in calls)
        {
            call.Reply(call.Payload);
            Assert.Equal($"text{call.Cookie}", Raw.ReadLine());
        }
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Call_InterruptedAndRepeated_IsSentOnceAndKeepsAReplyFromMeanwhile(bool toThread)
    {
        (BusConnection service, Message call) = SignalACall("interrupt", toThread);
        Assert.Equal("EINTR", Raw.ReadLine());
        service.Send(call.Sender, "kept", new() { ReplyCookie = call.Cookie });
        Assert.Equal("kept", Raw.Ask($"call {Service} 7 again"));
        Assert.False(service.TryReceive(out _));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Call_RestartedAfterASignal_IsSentOnce(bool toThread)
    {
        (BusConnection service, Message call) = SignalACall("restart", toThread);
        call.Reply("pong");
        Assert.Equal("pong", Raw.ReadLine());
        Assert.False(service.TryReceive(out _));
    }

    [Fact]
    public void Client_KilledInMidCall_LeavesNothingInTheBroker()
    {
        BusConnection service = Native(Service);
        int processId = Number("pid");
        (int, int) before = Holdings();
        Hello();
        Do($"own {RawService}");
        service.Subscribe(MatchRule.NameRemoved(RawService));
        Raw.Tell($"call {Service} 1 ping files");
        service.Next().Dispose();
        Assert.Equal(0, Libc.kill(processId, (int)UnixSignal.Kill));
        Assert.NotNull(service.Next().Notification);
        Patience.Until(() => Holdings() == before, "the broker holds what it held before");
    }

    [Fact]
    public void Handle_ClosedAfterByeBye_IsFreed()
    {
        Number("pid");
        (int, int) before = Holdings();
        Hello();
        Do("byebye", "close");
        Patience.Until(() => Holdings() == before, "the broker holds what it held before");
    }

    private static string Read(SafeFileHandle file) => File.ReadAllText($"/proc/self/fd/{file.DangerousGetHandle()}");

    private (int Descriptors, int Pools) Holdings() =>
        (Directory.GetFileSystemEntries(Raw.Proc("fd")).Length,
            File.ReadLines(Raw.Proc("maps")).Count(line => line.Contains("kdbus-pool")));

    /// <summary>The main thread waits, which is the one that the kernel prefers for a signal to the process.</summary>
    private (BusConnection, Message) SignalACall(string mode, bool toThread)
    {
        BusConnection service = Native(Service);
        Hello();
        Do($"handle User1 {mode}");
        int id = Number("pid");
        Raw.Tell($"call {Service} 7 ping");
        Message call = service.Next();
        long result = toThread
            ? Libc.syscall(SendToThreadCall, id, id, (nint)UnixSignal.User1, 0, 0, 0)
            : Libc.kill(id, (int)UnixSignal.User1);
        Assert.Equal(0, result);
        Patience.Until(
            () => new ProcStatus(File.ReadAllBytes($"/proc/{id}/status")) is { ThreadSignals: 0, ProcessSignals: 0 },
            "the signal is taken");
        return (service, call);
    }
}
