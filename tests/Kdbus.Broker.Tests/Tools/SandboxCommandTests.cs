using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

public sealed class SandboxCommandTests : ConfinementToolTest
{
    private const string Driver = "busctl --user call org.freedesktop.DBus /org/freedesktop/DBus org.freedesktop.DBus";

    [Theory]
    [InlineData("", "")]
    [InlineData("--see a.b --talk=x.y", "a.b x.y")]
    [InlineData("--see 'a.b.*'", "a.b a.b.c a.b.c.d")]
    [InlineData("--own 'x.*' --see x.y --see x.y", "x.y")]
    public void Sandbox_Names_AreThoseGranted(string flags, string expected)
    {
        Start();
        using BusConnection owner = Own("a.b", "a.b.c", "a.b.c.d", "a.bc", "x.y");
        string names = OutputOf($"kdbus sandbox {flags} -- {Driver} ListNames");
        Assert.Equal(expected, string.Join(' ', Regex.Matches(names, @"\b[ax]\.[a-z.]+").Select(name => name.Value).Order()));
    }

    [Theory]
    [InlineData("--see a.b", false, false)]
    [InlineData("--talk a.b", true, false)]
    [InlineData("--own a.b", true, true)]
    [InlineData("--see a.b --own 'a.*'", true, true)]
    public void Sandbox_Level_AllowsSoMuch(string flags, bool mayTalk, bool mayOwn)
    {
        Start();
        StartScript("exec dbus-test-tool echo --session --name=a.b");
        Patience.Until(() => Call("NameHasOwner", "string:a.b") == "boolean true", "the service has its name");
        Assert.Equal(mayTalk, Script($"kdbus sandbox {flags} -- busctl --user call a.b / a.b Echo").Code == 0);
        Assert.Equal(mayOwn, Script($"kdbus sandbox {flags} -- {Driver} RequestName su a.b 0").Code == 0);
    }

    [Fact]
    public void Sandbox_OnAServedBus_ConfinesToo() =>
        Assert.Equal("u 1", OutputOf($"""
            kdbus run -- kdbus sandbox --own 'a.b.*' -- sh -c '{Driver} RequestName su a.b.c.d 0 &&
                ! {Driver} RequestName su a.c 0'
            """));

    [Theory]
    [InlineData("sh -c 'exit 7'", 7)]
    [InlineData("sh -c 'kill -9 $$'", 137)]
    [InlineData("no-such-program", 127)]
    public void Sandbox_CommandEnds_ExitsLikeItAndLeavesNothing(string command, int expected)
    {
        Start();
        Assert.Equal(expected, Script($"kdbus sandbox -- {command}").Code);
        Assert.Empty(Leftovers());
    }

    [Fact]
    public void Sandbox_Signal_ReachesTheCommand()
    {
        Start();
        TestProcess sandbox = StartScript("exec kdbus sandbox -- sh -c 'trap \"exit 9\" TERM; echo $KDBUS_ENDPOINT; read line'");
        string endpoint = sandbox.ReadLine();
        Assert.Equal(Scratch.Mode("700"), File.GetUnixFileMode(Path.GetDirectoryName(endpoint)));
        Assert.Equal(Scratch.Mode("600"), File.GetUnixFileMode(endpoint));
        sandbox.Signal(UnixSignal.Terminate);
        Assert.Equal(9, sandbox.WaitForExit());
        Assert.Empty(Leftovers());
    }

    [Fact]
    public void Sandbox_Variables_LeadOnlyToTheEndpoint()
    {
        Start();
        TestProcess sandbox = StartScript($"""
            export DBUS_STARTER_ADDRESS={Address} DBUS_SYSTEM_BUS_ADDRESS={Address}
            exec kdbus sandbox -- sh -c 'env | xargs; echo $KDBUS_DOMAIN; read line'
            """);
        Assert.DoesNotContain(Folder["bus"], sandbox.ReadLine());
        using var native = BusConnection.Connect(DomainLocation.UserBusIn(sandbox.ReadLine()));
        Assert.Equal(Errno.EPERM, Assert.Throws<BusException>(() => native.AcquireName("a.b")).Errno);
    }

    [Theory]
    [InlineData("--talk 'a..b' -- true", "\"a..b\" is neither a name")]
    [InlineData("--call=a.b=c -- true", "no option --call")]
    [InlineData("--bus nowhere -- true", "no broker is serving it")]
    [InlineData("-- kdbus sandbox --own a.b -- true", "only on the default endpoint")]
    public void Sandbox_Impossible_SaysWhyInOneLine(string arguments, string cause)
    {
        Start();
        (int code, _, string log) = Script($"kdbus sandbox {arguments}");
        Assert.Equal(1, code);
        Assert.Contains(cause, Assert.Single(log.Split('\n')));
    }

    [Fact]
    public void Endpoint_FileInItsPlace_IsRefusedAndTheFileKept()
    {
        Start();
        string name = $"{CurrentProcess.EffectiveUserId}-taken";
        Write(name, "mine");
        Assert.Throws<BusException>(() => CustomEndpoint.Create("taken", Folder["bus"]));
        Assert.Equal("mine", File.ReadAllText(Assert.Single(Directory.GetFileSystemEntries(Folder.Root, $"{name}*"))));
    }

    [NamespaceFact]
    public void BubblewrapExample_OfTheManual_PutsTheOpenBusOutOfReach()
    {
        Start();
        using BusConnection clock = Own("org.example.Clock"), secret = Own("org.example.Secret");
        string example = ExamplesIn("tools*.md").Single(block => block.Contains("bwrap"));
        string names = OutputOf(example);
        Assert.Contains("org.example.Clock", names);
        Assert.DoesNotContain("org.example.Secret", names);

        string byPath = $"busctl --address={Address} list";
        Assert.Contains("org.example.Secret", OutputOf($"kdbus sandbox -- {byPath}"));
        (int code, _, string log) = Script(example.Replace("busctl --user list", byPath));
        Assert.Equal(1, code);
        Assert.Contains("No such file or directory", log);
    }

    private string[] Leftovers() =>
    [
        .. Directory.GetFileSystemEntries(Folder.Root, "*sandbox*"), .. Directory.GetFileSystemEntries(Folder["tmp"], "kdbus*"),
    ];

    private BusConnection Own(params string[] names)
    {
        var connection = BusConnection.Connect(Folder["bus"]);
        Array.ForEach(names, name => connection.AcquireName(name));
        return connection;
    }
}
