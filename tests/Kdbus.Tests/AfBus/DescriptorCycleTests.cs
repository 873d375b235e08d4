namespace Kdbus.Tests.AfBus;

/// <summary>They run alone, since the broker's descriptors are those of this process.</summary>
[CollectionDefinition(nameof(DescriptorCycleTests), DisableParallelization = true)]
[Collection(nameof(DescriptorCycleTests))]
public sealed class DescriptorCycleTests : TrafficTest
{
    private static readonly string[] KindsTheBrokerHolds = ["socket:", "pidfd", "memfd:"];

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    [Trait("Promise", "own-socket/afbus")]
    public void Client_OwnChannelInItsOwnQueue_LeavesNothingWhenKilledOrClosed(bool isKilled)
    {
        var listener = Listen();
        var heir = Admit(listener).Accepted;
        var address = new AfBusAddress(1, 1);
        var before = OpenFiles();
        using var peer = new LanePeer([], AppContext.BaseDirectory, "self-passing", BusPath);
        peer.Do("connect");
        var accepted = Keep(listener.Accept());
        accepted.Join();
        accepted.AddAddress(address);
        string channel = peer.Ask("pass");
        Assert.Contains(OpenFiles(), open => open.Target == channel);

        if (isKilled)
            peer.Kill();
        else
            peer.Do("close");

        FailsWith(Errno.ECONNRESET, () => Receive(accepted));
        Assert.True(accepted.GetStatus().Events.HasFlag(AfBusEvents.HangUp));
        heir.AddAddress(address);
        accepted.Dispose();
        SpinWait.SpinUntil(() => OpenFiles().IsSubsetOf(before), 30_000);
        Assert.Empty(OpenFiles().Except(before));
    }

    private static HashSet<(string Number, string Target)> OpenFiles() =>
    [
        .. new DirectoryInfo("/proc/self/fd").GetFileSystemInfos()
            .Select(open => (open.Name, Target: open.LinkTarget ?? ""))
            .Where(open => KindsTheBrokerHolds.Any(kind => open.Target.Contains(kind, StringComparison.Ordinal))),
    ];
}
