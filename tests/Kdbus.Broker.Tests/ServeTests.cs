using static Kdbus.Broker.Tests.BrokerProcess;

namespace Kdbus.Broker.Tests;

public sealed class ServeTests : IDisposable
{
    private readonly Scratch _scratch = new();

    private string Domain => _scratch["domain"];

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Serve_WithSeveralLocationsGiven_PrefersOptionThenVariableThenRuntimeDirectory()
    {
        string[] runtime = [$"XDG_RUNTIME_DIR={_scratch.Root}"], both = [.. runtime, $"KDBUS_DOMAIN={_scratch["named"]}"];
        using BrokerProcess first = new([.. both, Executable, "serve", "--domain", Domain]),
            second = new([.. both, Executable, "serve"]), third = new([.. runtime, Executable, "serve"]);

        Assert.Equal($"{Domain}/{CurrentProcess.EffectiveUserId}-user/bus", first.BusPath);
        Assert.Equal((_scratch["named"], _scratch["kdbus"]), (second.DomainPath, third.DomainPath));
        Assert.Equal(Scratch.Mode("600"), File.GetUnixFileMode(first.BusPath));
    }

    [Theory]
    [InlineData("600")]
    [InlineData("770")]
    [InlineData("owner,world")]
    public void Serve_WithAnAccessThatIsNoneOfItsWords_ServesNothing(string access)
    {
        using var serve = new TestProcess(Executable, "serve", "--domain", Domain, "--access", access);

        Assert.Equal((1, $"kdbus: --access takes owner, group or world, not '{access}'"), (serve.WaitForExit(), serve.Log));
        Assert.False(Directory.Exists(Domain));
    }

    [NamespaceFact]
    public void Serve_WithNoLocationGiven_UsesAPrivateFolderInTmp()
    {
        // In a /tmp of its own, which may hide the executable.
        const string Script = """exec 3<"$0" && mount -t tmpfs none /tmp && exec /proc/self/fd/3 serve""";
        using var broker = new BrokerProcess("unshare", "--mount", "sh", "-c", Script, Executable);

        Assert.Equal("/tmp/kdbus-0/0-user/bus", broker.BusPath);
        Assert.Equal(Scratch.Mode("700"), File.GetUnixFileMode(broker.Proc("root/tmp/kdbus-0")));
    }

    [Theory]
    [InlineData((int)UnixSignal.Terminate)]
    [InlineData((int)UnixSignal.Interrupt)]
    public void Serve_Signalled_StopsCleanly(int signal)
    {
        using BrokerProcess broker = Serve(Domain);
        using var bus = OwnedBus.Create("extra", new() { DomainPath = Domain });
        using var endpoint = CustomEndpoint.Create("side", broker.BusPath);
        using BusConnection client = broker.Connect();

        broker.Signal((UnixSignal)signal);

        Assert.Equal(0, broker.WaitForExit());
        Assert.False(Path.Exists(Domain));
        Assert.Equal($"kdbus: serving {broker.BusPath}", broker.Log);
    }

    [Fact]
    public void Serve_StaleDirectory_IsRecoveredAndOtherFilesKept()
    {
        using (BrokerProcess dead = Serve(Domain))
        using (OwnedBus.Create("extra", new() { DomainPath = Domain }))
        using (CustomEndpoint.Create("side", dead.BusPath))
            dead.Kill();
        File.WriteAllText($"{Domain}/notes", "mine");

        using BrokerProcess broker = Serve(Domain);

        broker.AssertServes();
        Assert.Equal(
            [DomainLocation.UserBusName, "bus", "control", "notes"],
            Directory.GetFileSystemEntries(Domain, "*", SearchOption.AllDirectories).Select(Path.GetFileName).Order());
    }

    [Fact]
    public void Serve_LiveDirectory_IsRefusedAndLeftAlone()
    {
        using BrokerProcess live = Serve(Domain);
        AssertRefused(Domain, "another broker is serving it");
        live.AssertServes();
    }

    [Theory]
    [InlineData("")]
    [InlineData("/")]
    [InlineData("/.")]
    [Trait("Promise", "directory/start-up")]
    public void Serve_Link_IsRefused(string ending)
    {
        Directory.CreateSymbolicLink(Domain, Directory.CreateDirectory(_scratch["target"]).FullName);
        AssertRefused(Domain + ending, "it is a symbolic link");
        Assert.Empty(Directory.GetFileSystemEntries(_scratch["target"]));
    }

    [Fact]
    public void Serve_File_IsRefused()
    {
        File.WriteAllText(Domain, "mine");
        AssertRefused(Domain, "it is not a directory");
    }

    [Fact]
    [Trait("Promise", "directory/start-up")]
    public void Serve_DirectoryThatOthersMayWrite_IsRefused()
    {
        Directory.CreateDirectory(Domain).UnixFileMode = Scratch.Mode("777");
        AssertRefused(Domain, "other users may write to it");
    }

    [RootFact]
    [Trait("Promise", "directory/start-up")]
    public void Serve_AnotherUsersDirectory_IsRefused()
    {
        MakeDomainOfOtherUser();
        AssertRefused(Domain, $"it belongs to user {RootOnly.OtherUser}");
    }

    [RootFact]
    public void Serve_AsAnOrdinaryUser_ServesThatUser()
    {
        MakeDomainOfOtherUser();
        using var broker = new BrokerProcess([.. RootOnly.AsOtherUser(), _scratch.Copy(Executable), "serve", "--domain", Domain]);
        using var peer = new PeerProcess(_scratch, RootOnly.AsOtherUser());

        peer.Do($"connect {broker.BusPath}", "own org.example.Own", "send org.example.Own");

        Assert.Contains("\"ProcessName\":\"dotnet\"", peer.Ask("receive"));
    }

    [Fact]
    public void Serve_PathTooLongForASocketAddress_Works()
    {
        using BrokerProcess broker = Serve(_scratch[$"{new string('a', 200)}/ü {new string('b', 200)}"]);
        broker.AssertServes();
    }

    private void MakeDomainOfOtherUser()
    {
        Directory.CreateDirectory(Domain);
        Files.SetOwner(Files.WorkingDirectory, Domain, RootOnly.OtherUser, RootOnly.OtherGroup).OrThrow("give it away");
    }

    private void AssertRefused(string given, string reason)
    {
        using var refused = new TestProcess(Executable, "serve", "--domain", given);
        Assert.Equal(1, refused.WaitForExit());
        Assert.Equal($"kdbus: Cannot serve {Domain}: {reason}", refused.Log);
    }
}
