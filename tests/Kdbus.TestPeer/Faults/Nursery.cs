using System.Diagnostics;
using System.Reflection;
using System.Runtime.InteropServices;
using Kdbus.Linux;

namespace Kdbus.TestPeer;

/// <summary>
/// Forks victims, one at a time, and stops or kills them. A fork is far cheaper than starting the runtime, but it needs
/// a runtime that compiles nothing in the background and shares no code pages: see <see cref="Variables"/>.
/// </summary>
internal sealed partial class Nursery(VictimKind kind, string path)
{
    private const int PatienceMilliseconds = 20_000;

    private static readonly FieldInfo CachedProcessId =
        typeof(Environment).GetField("s_processId", BindingFlags.NonPublic | BindingFlags.Static);

    private Descriptor _reports;
    private Mapping _sent;
    private int _child;

    public static string[] Variables =>
        ["DOTNET_TieredCompilation=0", "DOTNET_EnableWriteXorExecute=0", "DOTNET_gcConcurrent=0", "DOTNET_EnableDiagnostics=0"];

    public string Play(string[] order) => order switch
    {
        ["rehearse", string number] => $"{Rehearse(Number(number))}",
        ["start", string number, string step, string microseconds, string signal] =>
            Start(Number(number), Number(step), TimeSpan.FromMicroseconds(Number(microseconds)), Enum.Parse<UnixSignal>(signal)),
        ["finish"] => Finish(),
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    private static int Number(string text) => int.Parse(text, null);

    [LibraryImport("libc")]
    private static partial int fork();

    [LibraryImport("libc")]
    private static partial void _exit(int code);

    /// <summary>Lives a victim's life in this process, so that the forks find its code compiled.</summary>
    private int Rehearse(int number)
    {
        int sent = 0;
        new Victim(number, () => { }, () => sent++).Live(kind, path, messages: 100);
        return sent;
    }

    /// <summary>The signal comes some time after the victim has reached a step, or with no time exactly there.</summary>
    private string Start(int number, int step, TimeSpan delay, UnixSignal signal)
    {
        UnixSocket.CreatePair(blocking: true, out _reports, out Descriptor theirs).OrThrow("make a socket pair");
        Memfd.TryMapNew("sent", Environment.SystemPageSize, default, out Descriptor file, out _sent);
        file.Close();
        if ((_child = SystemResult.Of(fork()).OrThrow("fork")) == 0)
            BeVictim(number, step, waitsThere: delay == TimeSpan.Zero, theirs);
        theirs.Close();

        if (_reports.Poll(PollEvents.Readable, PatienceMilliseconds) == PollEvents.None || _reports.Read([0]).Count != 1)
            return $"victim {number} did not reach step {step}";
        for (long start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start) < delay;)
            Thread.Yield();
        _ = Libc.kill(_child, (int)signal);
        return "ok";
    }

    private void BeVictim(int number, int lastStep, bool waitsThere, Descriptor reports)
    {
        try
        {
            _reports.Close();
            CachedProcessId.SetValue(null, 0);
            int step = 0;
            new Victim(number, Step, () => _sent.At<int>(0)++).Live(kind, path, int.MaxValue);

            void Step()
            {
                if (step++ == lastStep && !reports.Write([0]).Failed && waitsThere)
                    reports.Read([0]);
            }
        }
        catch (Exception error)
        {
            new Descriptor(2).Write(System.Text.Encoding.UTF8.GetBytes($"{error}\n"));
        }
        _exit(1);
    }

    /// <summary>Answers with how many of the victim's sends had succeeded.</summary>
    private unsafe string Finish()
    {
        int status = 0;
        _ = Libc.kill(_child, (int)UnixSignal.Kill);
        while (SystemResult.Of(Libc.waitpid(_child, &status, 0)).Error == SystemError.Interrupted)
        {
        }
        int sent = _sent.At<int>(0);
        _sent.Unmap();
        _reports.Close();
        return status == (int)UnixSignal.Kill ? $"{sent}" : $"it ended by itself, with status {status}";
    }
}
