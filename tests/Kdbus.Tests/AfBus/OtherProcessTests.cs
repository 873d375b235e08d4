namespace Kdbus.Tests.AfBus;

public class OtherProcessTests() : BothFormsTest(usesTasks: false)
{
    private const uint OtherUser = 54321;

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Master_ThatExits_HangsUpEveryClient(bool isKilled)
    {
        using var master = new LanePeer([], AppContext.BaseDirectory, "afbus-admission", Broker.DomainPath);
        master.Do($"listen {BusPath}");
        var (first, second, unaccepted) = (Connect(BusPath), Connect(BusPath), Connect(BusPath));
        master.Do("admit");
        master.Do("admit");
        Say(first, second.LocalAddress, "queued");
        Assert.Equal(master.Ask("pid"), $"{first.GetPeerMetadata().ProcessIds.Value.ProcessId}");
        if (isKilled)
            master.Kill();
        else
            master.Do("exit");

        Assert.Equal("queued", Take(second).Text);
        Refused(Errno.ECONNRESET, "closed", () => Take(unaccepted));
        Assert.All([first, second, unaccepted], client =>
        {
            AssertEnded(client);
            Assert.True(client.GetStatus().Events.HasFlag(AfBusEvents.HangUp));
            Refused(Errno.EPIPE, "shut down", () => Say(client, Everyone, "anyone?"));
        });
        Refused(Errno.ECONNREFUSED, "no master is listening", () => Connect(BusPath));
    }

    [AsRootFact]
    [Trait("Promise", "master/afbus")]
    public void OtherUser_WithoutWritePermissionOnTheFile_IsRefused()
    {
        File.SetUnixFileMode(Listener.Path, UnixFileMode.UserWrite | UnixFileMode.OtherRead | UnixFileMode.OtherExecute);
        using var stranger = StartStranger();

        Assert.Equal("EACCES", stranger.Ask($"connect {BusPath}"));
        AssertNothingFor(Listener);
        File.SetUnixFileMode(BusPath, UnixFileMode.OtherWrite);
        stranger.Do($"connect {BusPath}");
        Assert.Equal(OtherUser, Accept().GetPeerMetadata().Credentials.Value.UserId);
    }

    [AsRootFact]
    [Trait("Promise", "master/afbus")]
    public void OtherUser_ThatTheHookRefuses_NeverReachesTheMaster()
    {
        Listener = Keep(new(domainPath: Broker.DomainPath)
        {
            ConnectHook = client => client.Credentials.Value.EffectiveUserId == OtherUser ? Errno.EPERM : Errno.None,
        });
        Listener.Bind(BusPath);
        Listener.Listen();
        File.SetUnixFileMode(BusPath, UnixFileMode.UserWrite | UnixFileMode.OtherWrite);
        using var stranger = StartStranger();

        Assert.Equal("EPERM", stranger.Ask($"connect {BusPath}"));
        Assert.Equal(1UL, Unjoined().Accepted.RemoteAddress.Value);
    }

    [AsRootFact]
    public void OtherUser_UntilItIsAccepted_PaysForBothEnds()
    {
        File.SetUnixFileMode(Listener.Path, UnixFileMode.OtherWrite);
        using var stranger = StartStranger();
        stranger.Do($"connect {BusPath}");
        var (strangers, masters) = (Broker.Runtime.Domain.AccountOf(new(OtherUser)), Broker.Runtime.Domain.AccountOf(new(0)));

        Assert.Equal((2, 1), (strangers.Connections.Used, masters.Connections.Used));
        Accept();
        Assert.Equal((1, 2), (strangers.Connections.Used, masters.Connections.Used));
    }

    /// <summary>The other user cannot reach the test's own files, so it runs a copy.</summary>
    private LanePeer StartStranger()
    {
        string folder = Path.GetDirectoryName(BusPath);
        File.SetUnixFileMode(folder, File.GetUnixFileMode(folder) | UnixFileMode.OtherRead | UnixFileMode.OtherExecute);
        foreach (var file in new DirectoryInfo(AppContext.BaseDirectory).GetFiles("Kdbus*"))
            file.CopyTo($"{folder}/{file.Name}").UnixFileMode |= UnixFileMode.OtherRead;
        string[] wrapper = ["setpriv", $"--reuid={OtherUser}", $"--regid={OtherUser}", "--clear-groups"];
        return new LanePeer(wrapper, folder, "afbus-admission", Broker.DomainPath);
    }
}
