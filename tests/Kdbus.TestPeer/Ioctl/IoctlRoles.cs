using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;
using Kdbus.Linux;
using Kdbus.Protocol;

namespace Kdbus.TestPeer;

/// <summary>What a test can have a program for the kernel module do, with one handle.</summary>
internal sealed unsafe partial class IoctlRoles
{
    private const int RestartFlag = 0x10000000;

    private RawHandle _handle;

    private static MessageHeader Broadcast => new() { Flags = MessageFlags.Signal, Destination = ConnectionId.Broadcast };

    public string Play(string[] order)
    {
        try
        {
            return $"{Try(order) ?? "ok"}";
        }
        catch (Win32Exception error)
        {
            return $"{(Errno)error.NativeErrorCode}";
        }
    }

    private static object Do(Action action)
    {
        action();
        return null;
    }

    private static int[] Numbers(string[] words) => [.. words.Select(word => int.Parse(word, null))];

    private static MessageHeader Call(string cookie) => new()
    {
        Flags = MessageFlags.ExpectReply,
        Cookie = ulong.Parse(cookie, null),
        DeadlineOrReplyCookie = Clock.Monotonic + 60_000_000_000,
    };

    /// <summary>A handler that does nothing, since .NET's own would always restart.</summary>
    private static void Handle(UnixSignal signal, int flags)
    {
        nint* action = stackalloc nint[19];
        action[0] = NativeLibrary.GetExport(NativeLibrary.Load("libc.so.6"), "getpid");
        action[17] = flags;
        RawHandle.Check(SystemResult.Of(sigaction((int)signal, action, null)));
    }

    [LibraryImport("libc", SetLastError = true)]
    private static partial int sigaction(int signal, void* action, void* old);

    [LibraryImport("libc")]
    private static partial int dup(int descriptor);

    [LibraryImport("libc")]
    private static partial int setfsuid(uint user);

    private object Try(string[] order) => order switch
    {
        ["open", string path] => Do(() => Open(path)),
        ["open-as", string user, string path] => OnThread("opener", () => OpenAs(uint.Parse(user, null), path)),
        ["become", string user] => Do(() => Become(uint.Parse(user, null))),
        ["adopt", string number] => Do(() => _handle = new RawHandle(new Descriptor(int.Parse(number, null)))),
        ["hello"] => _handle.Hello(HelloFlags.AcceptDescriptors),
        ["activate", string name] => _handle.Hello(HelloFlags.Activator, name),
        ["map", string size, string protection] =>
            Do(() => _handle.Map(long.Parse(size, null), Enum.Parse<Protection>(protection))),
        ["own", string name] => Do(() => _handle.Run(Command.NameAcquire, default(CommandHeader), name)),
        ["match"] => Do(() => _handle.Run(Command.MatchAdd, default(MatchCommand))),
        ["byebye"] => Do(() => _handle.Run(Command.ByeBye, default(CommandHeader))),
        ["send", string name, string text] => _handle.Send(default, name, text),
        ["send-from", string name, string address] => _handle.Send(default, name, "text", vecAddress: ulong.Parse(address, null)),
        ["send-vecs", string name, string path, .. var sizes] => Do(() => _handle.SendVecs(default, name, path, Numbers(sizes))),
        ["broadcast", string text] => _handle.Send(Broadcast, null, text),
        ["broadcast-vecs", string path, .. var sizes] => Do(() => _handle.SendVecs(Broadcast, null, path, Numbers(sizes))),
        ["call", string name, string cookie, string text, .. var files] =>
            _handle.Send(Call(cookie), name, text, files is ["files"]),
        ["reply", string text, .. var files] => _handle.Reply(text, files is ["files"]),
        ["receive"] => _handle.Receive(),
        ["poll"] => _handle.Descriptor.Poll(PollEvents.Readable | PollEvents.Writable, 0),
        ["ioctl", string request, string address] =>
            RawHandle.Check(_handle.Descriptor.Control(uint.Parse(request, null), nint.Parse(address, null))),
        ["move"] => Do(MoveToAnotherNumber),
        ["close"] => Do(() => _handle.Descriptor.Close()),
        ["handle", string signal, string mode] =>
            Do(() => Handle(Enum.Parse<UnixSignal>(signal), mode == "restart" ? RestartFlag : 0)),
        ["in-child", string wrapper, .. var rest] => InChild(wrapper.Split(','), string.Join(' ', rest)),
        ["on-thread", string name, .. var rest] => OnThread(name, () => Play(rest), wait: false),
        ["speak-dbus"] => Do(() => _handle.SpeaksDBus = true),
        ["pid"] => Environment.ProcessId,
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    private static void Become(uint user) => RawHandle.Check(SystemResult.Of(Libc.setresuid(user, user, user)));

    private void Open(string path)
    {
        RawHandle.Check(Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadWrite, out Descriptor descriptor));
        _handle = new RawHandle(descriptor);
    }

    private string OpenAs(uint user, string path)
    {
        _ = setfsuid(user);
        return Play(["open", path]);
    }

    private void MoveToAnotherNumber()
    {
        Descriptor old = _handle.Descriptor;
        _handle.Descriptor = new Descriptor(dup(old.Number));
        old.Close();
    }

    /// <summary>Without waiting, it answers with the thread's ID, and the thread later with a line of its own.</summary>
    private static string OnThread(string name, Func<string> work, bool wait = true)
    {
        var answer = new TaskCompletionSource<string>();
        var thread = new Thread(() =>
        {
            answer.SetResult(wait ? work() : Announce());
            if (!wait)
                Console.WriteLine(work());
        });
        (thread.Name, thread.IsBackground) = (name, true);
        thread.Start();
        return answer.Task.Result;

        static string Announce()
        {
            Console.WriteLine(CurrentProcess.ThreadId);
            return "started";
        }
    }

    /// <summary>Has a child process, which inherits the handle, carry out one order.</summary>
    private string InChild(string[] wrapper, string order)
    {
        var inherited = new Descriptor(dup(_handle.Descriptor.Number));
        string[] arguments = [.. wrapper[1..], Environment.ProcessPath, typeof(IoctlRoles).Assembly.Location, "ioctl"];
        using var child = Process.Start(
            new ProcessStartInfo(wrapper[0], arguments) { RedirectStandardInput = true, RedirectStandardOutput = true });
        inherited.Close();
        child.StandardInput.Write($"adopt {inherited.Number}\nmap {RawHandle.PoolSize} Read\n{order}\n");
        child.StandardInput.Close();
        return child.StandardOutput.ReadToEnd().Trim().Replace('\n', ',');
    }
}
