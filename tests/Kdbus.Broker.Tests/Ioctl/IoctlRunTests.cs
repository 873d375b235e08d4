using Kdbus.Broker.Ioctl;

namespace Kdbus.Broker.Tests;

public sealed class IoctlRunTests : IDisposable
{
    private readonly Scratch _scratch = new();

    private static string OpenBus => "open /sys/fs/kdbus/$(id -u)-user/bus";

    private string Peer => $"{PeerProcess.Host} {PeerProcess.Install(_scratch)} ioctl";

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Script_RunsAsItDoesWithoutUs()
    {
        const string Script = "ls -m /proc/self/fd; grep SigBlk /proc/self/status; seq 3 | sort -r | head -n2";
        using TestProcess run = Run(Script + "; grep SigIgn /proc/self/status; exit 5");
        string[] expected = [.. TestProcess.OutputOf("sh", "-c", Script).Split('\n'), "SigIgn:\t0000000000000000"];
        Assert.Equal(expected, expected.Select(_ => run.ReadLine()));
        Assert.Equal((5, ""), (run.WaitForExit(), run.Log));
    }

    [RootFact]
    public void Run_WithoutRoot_ServesTheAbi()
    {
        Directory.CreateDirectory(_scratch["tmp"]).UnixFileMode = Scratch.Mode("777");
        using var run = new TestProcess([
            $"TMPDIR={_scratch["tmp"]}", .. RootOnly.AsOtherUser(), _scratch.Copy(BrokerProcess.Executable),
            "run", "--ioctl", "--", "sh", "-c",
            $"printf '%s\\n' \"{OpenBus}\" hello 'own a.b' 'send a.b hi' receive | {Peer} | tr '\\n' ,"]);
        Assert.Equal("ok,1,ok,ok,hi,", run.ReadLine());
    }

    [Fact]
    public void Run_MissingCommand_SaysSo()
    {
        using var run = new TestProcess(
            $"TMPDIR={_scratch.Root}", BrokerProcess.Executable, "run", "--ioctl", "--", "no-such-program");
        Assert.Equal((127, "kdbus: Cannot run no-such-program: No such file or directory"), (run.WaitForExit(), run.Log));
    }

    [Fact]
    public void Run_Nested_SaysWhatToDo()
    {
        using TestProcess run = Run($"{BrokerProcess.Executable} run --ioctl -- true");
        Assert.Equal(1, run.WaitForExit());
        Assert.Contains("cannot be nested", run.Log);
    }

    [Theory]
    [InlineData("seccomp", "EINVAL", "needs Linux 5.19")]
    [InlineData("seccomp", "EPERM", "needs seccomp, which is forbidden here")]
    [InlineData("ptrace", "EPERM", "mapping a pool needs ptrace, which is forbidden here")]
    [InlineData("process_vm_readv", "EPERM", "does not let the broker read its memory")]
    public void Run_WhereTheKernelRefuses_SaysWhichAndWhatToDo(string call, string errno, string expected)
    {
        using var run = new TestProcess(
            $"TMPDIR={_scratch.Root}", PeerProcess.Host, PeerProcess.Install(_scratch), "forbid", call, errno,
            BrokerProcess.Executable, "run", "--ioctl", "--", "sh", "-c", $"printf '%s\\n' \"{OpenBus}\" hello | {Peer}");
        run.WaitForLog(expected);
    }

    [Fact]
    public void Map_UnderADebugger_SaysSo()
    {
        using TestProcess run = Run($"printf '%s\\n' \"{OpenBus}\" hello | strace -o /dev/null {Peer}");
        Assert.Equal(("ok", "EPERM"), (run.ReadLine(), run.ReadLine()));
        run.WaitForLog(IoctlProblems.DebuggerAttached);
    }

    [Fact]
    public void Open_ByA32BitProgram_SaysSo()
    {
        File.WriteAllBytes(_scratch["i386"], ProgramThatOpens("/sys/fs/kdbus/control"));
        File.SetUnixFileMode(_scratch["i386"], Scratch.Mode("755"));
        using var plain = new TestProcess(_scratch["i386"]);
        using TestProcess run = Run(_scratch["i386"]);

        // A kernel without 32-bit support refuses to start it, and so must do the same under us.
        int withoutUs = plain.WaitForExit();
        bool kernelRunsIt = withoutUs == (int)Errno.ENOENT;
        Assert.Equal(kernelRunsIt ? (int)Errno.EOPNOTSUPP : 126, run.WaitForExit());
        Assert.Equal(kernelRunsIt, run.Log.Contains(IoctlProblems.ForeignProgram));
    }

    [Fact]
    public void Descendant_ThatOutlivesTheRun_CanStillUseItsOwnFiles()
    {
        File.WriteAllBytes(_scratch["file"], new byte[4096]);
        using TestProcess run =
            Run($"exec 3<&0; (read line; printf '%s\\n' 'open {_scratch["file"]}' 'map 4096 Read' | {Peer}) <&3 &");
        Patience.Until(() => run.HasExited, "the run has ended");
        run.Tell("go on");
        Assert.Equal(("ok", "ok"), (run.ReadLine(), run.ReadLine()));
    }

    /// <summary>A static i386 program that opens a path for writing, and exits with the errno.</summary>
    private static byte[] ProgramThatOpens(string path)
    {
        const uint Base = 0x08048000, Code = 84, Path = Code + 25;
        uint size = Path + (uint)path.Length + 1;
        uint[] headers =
        [
            0x464C457F, 0x010101, 0, 0, 0x30002, 1, Base + Code, 52, 0, 0, 0x200034, 1, 0,
            1, 0, Base, Base, size, size, 5, 4096,
        ];
        return
        [
            .. headers.SelectMany(BitConverter.GetBytes),
            0xB8, 5, 0, 0, 0, 0xBB, .. BitConverter.GetBytes(Base + Path), 0x6A, 2, 0x59, 0xCD, 0x80, // eax = open(path, O_RDWR)
            0xF7, 0xD8, 0x93, 0xB8, 1, 0, 0, 0, 0xCD, 0x80, // exit(-eax)
            .. path.Select(c => (byte)c), 0,
        ];
    }

    private TestProcess Run(string script) =>
        new($"TMPDIR={_scratch.Root}", "DOTNET_EnableDiagnostics=0",
            BrokerProcess.Executable, "run", "--ioctl", "--", "sh", "-c", script);
}
