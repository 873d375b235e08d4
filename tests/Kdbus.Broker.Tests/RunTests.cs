namespace Kdbus.Broker.Tests;

public sealed class RunTests : IDisposable
{
    private readonly Scratch _temporary = new();

    public void Dispose() => _temporary.Dispose();

    [Fact]
    public void Run_Command_GetsAPrivateBusAndOurEnvironmentAndStreams()
    {
        using TestProcess run =
            Run(["KDBUS_DOMAIN=/nonexistent", "KEPT=a b"], "sh", "-c", "echo $KDBUS_DOMAIN; echo $KEPT; head -n1");
        string domain = run.ReadLine();

        Assert.Equal(_temporary.Root, Path.GetDirectoryName(domain));
        Assert.Equal(Scratch.Mode("700"), File.GetUnixFileMode(domain));
        Assert.Equal("a b", run.ReadLine());
        using var client = BusConnection.Connect(DomainLocation.UserBusIn(domain));
        Assert.Equal("typed", run.Ask("typed"));
        AssertEnds(run, 0);
    }

    [Fact]
    public void Run_ArgumentsThatLookLikeOurs_ArePassedAsTheyAre()
    {
        using TestProcess run = Run([], "printf", "<%s>", "--help", "--no-spin", "@file", "", "--", "a b", "[suggest]");
        Assert.Equal("<--help><--no-spin><@file><><--><a b><[suggest]>", run.ReadLine());
        AssertEnds(run, 0);
    }

    [Fact]
    public void Run_ArgumentsAndVariablesThatAreNotUtf8_KeepTheirBytes()
    {
        const string Script = """
            X=$(printf '\376') "$0" run -- sh -c 'printf %s "$1$X"' - "$(printf 'a\377\303\251')" | od -An -tx1
            """;
        Assert.Equal(" 61 ff c3 a9 fe", TestProcess.OutputOf("sh", "-c", Script, BrokerProcess.Executable));
    }

    [Fact]
    [Trait("Promise", "inheritance/activation-and-run")]
    public void Run_Command_InheritsNoDescriptorOfTheBroker()
    {
        const string Script = "ls -m /proc/self/fd";
        using TestProcess run = Run([], "sh", "-c", Script);
        Assert.Equal(TestProcess.OutputOf("sh", "-c", Script), run.ReadLine());
        AssertEnds(run, 0);
    }

    [Theory]
    [InlineData("exit 0", 0)]
    [InlineData("exit 42", 42)]
    [InlineData("kill -KILL $$", 137)]
    [InlineData("kill -PIPE $$", 141)]
    public void Run_CommandEnds_ExitsAsItDid(string script, int expected)
    {
        using TestProcess run = Run([], "sh", "-c", script);
        AssertEnds(run, expected);
    }

    [Fact]
    public void Run_StartedWithSigchldIgnored_StillLearnsTheExitCode()
    {
        using TestProcess run = Run(["env", "--ignore-signal=CHLD"], "sh", "-c", "sleep 0.1; exit 7");
        AssertEnds(run, 7);
    }

    [Theory]
    [InlineData("run --no-spin", "--help")]
    [InlineData("run -- KDBUS sandbox --talk a.B", "--own")]
    public void Command_WithoutDashesBeforeIt_KeepsArgumentsThatLookLikeOurs(string ours, string theirs)
    {
        string[] start = [.. $"KDBUS {ours}".Split(' ').Select(word => word == "KDBUS" ? BrokerProcess.Executable : word)];
        using var run = new TestProcess([.. start, "sh", "-c", "echo $1 $2 >&2; exit 7", "-", theirs, "org.*x"]);
        Assert.Equal((7, $"{theirs} org.*x"), (run.WaitForExit(), run.Log));
    }

    [Fact]
    public void Run_WithAMisspeltOption_SaysWhich()
    {
        using var run = new TestProcess(BrokerProcess.Executable, "run", "--iocl", "--", "true");
        Assert.Equal((1, "kdbus: run has no option --iocl: it takes --ioctl and --no-spin"), (run.WaitForExit(), run.Log));
    }

    [Theory]
    [InlineData("no-such-program", 127, "No such file or directory")]
    [InlineData("/etc/passwd", 126, "Permission denied")]
    public void Run_CommandCannotStart_SaysWhy(string program, int expected, string reason)
    {
        using TestProcess run = Run(["PATH=/usr/bin:/bin"], program);
        AssertEnds(run, expected);
        Assert.Equal($"kdbus: Cannot run {program}: {reason}", run.Log);
    }

    [Theory]
    [InlineData((int)UnixSignal.HangUp)]
    [InlineData((int)UnixSignal.Interrupt)]
    [InlineData((int)UnixSignal.Quit)]
    [InlineData((int)UnixSignal.User1)]
    [InlineData((int)UnixSignal.User2)]
    [InlineData((int)UnixSignal.Terminate)]
    public void Run_Signalled_ForwardsTheSignalAndKeepsTheBusUp(int signal)
    {
        string script = $"trap 'test -S $KDBUS_DOMAIN/control && exit 9' {signal}; echo ready; while sleep 0.05; do :; done";
        using TestProcess run = Run([], "sh", "-c", script);
        Assert.Equal("ready", run.ReadLine());

        run.Signal((UnixSignal)signal);

        AssertEnds(run, 9);
    }

    private TestProcess Run(string[] before, params string[] command) =>
        new([$"TMPDIR={_temporary.Root}", .. before, BrokerProcess.Executable, "run", "--", .. command]);

    private void AssertEnds(TestProcess run, int code)
    {
        Assert.Equal(code, run.WaitForExit());
        Assert.Empty(Directory.GetFileSystemEntries(_temporary.Root));
    }
}
