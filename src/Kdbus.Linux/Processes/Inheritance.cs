using System.Globalization;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>What this process got from the one that started it, and what it passes on.</summary>
internal static class Inheritance
{
    private const int GetDescriptorFlags = 1;
    private const int SetDescriptorFlags = 2;
    private const int CloseOnExec = 1;
    private const nuint ExecutedFileEntry = 31;
    private const int StandardStreams = 3;

    /// <summary>The path by which this program was started, with no link followed.</summary>
    public static string ProgramPath => Marshal.PtrToStringUTF8(Libc.getauxval(ExecutedFileEntry)) ?? "";

    public static int ParentId => Libc.getppid();

    /// <summary>
    /// Whether a descriptor is open and came from the parent. We and the runtime open everything close-on-exec, so one without
    /// that flag was inherited.
    /// </summary>
    public static bool IsInherited(Descriptor descriptor) => Libc.fcntl(descriptor.Number, GetDescriptorFlags, 0) == 0;

    public static void SetCloseOnExec(Descriptor descriptor) =>
        _ = Libc.fcntl(descriptor.Number, SetDescriptorFlags, CloseOnExec);

    public static void SetCloseOnExecAboveStandardStreams()
    {
        foreach (string path in Directory.GetFileSystemEntries("/proc/self/fd"))
        {
            if (int.Parse(Path.GetFileName(path), CultureInfo.InvariantCulture) is >= StandardStreams and int number)
                SetCloseOnExec(new Descriptor(number));
        }
    }

    /// <summary>
    /// Opens /dev/null for each standard stream that this process was started without, so that no socket takes its number. If the
    /// runtime had already used such a number for a file of its own, that file is now lost, so the program is executed again.
    /// </summary>
    public static void FillStandardStreams(string[] arguments)
    {
        bool wereFree = true;
        for (int number = 0; number < StandardStreams; number++)
        {
            int flags = Libc.fcntl(number, GetDescriptorFlags, 0);
            wereFree &= flags <= 0;
            if (flags != 0)
                RedirectToNull(new Descriptor(number));
        }
        if (!wereFree)
            CurrentProcess.Execute([Path.GetFullPath(ProgramPath), .. arguments]).OrThrow("start again");
    }

    /// <summary>Redirects a standard stream to /dev/null.</summary>
    public static void RedirectToNull(Descriptor stream)
    {
        Files.Open(Files.WorkingDirectory, "/dev/null", OpenFlags.ReadWrite, out Descriptor nothing).OrThrow("open /dev/null");
        if (nothing == stream)
        {
            _ = Libc.fcntl(stream.Number, SetDescriptorFlags, 0);
            return;
        }
        SystemResult.Of(Libc.dup2(nothing.Number, stream.Number)).OrThrow("redirect a standard stream");
        nothing.Close();
    }

    /// <summary>
    /// Restores the default action of a signal. The runtime would otherwise keep ignoring one that the parent ignored.
    /// </summary>
    public static void StopIgnoring(UnixSignal signal) => Libc.signal((int)signal, 0);

    public static void SetUmask(UnixFileMode mask) => _ = Libc.umask((uint)mask);

    /// <summary>Gives up any protection from the out-of-memory killer, which was meant for our parent.</summary>
    public static void DropOomProtection()
    {
        Files.Open(Files.WorkingDirectory, "/proc/self/oom_score_adj", OpenFlags.ReadWrite, out Descriptor score);
        Span<byte> sign = [0];
        if (score.Read(sign).Count == 1 && sign[0] == '-')
            score.Write("0"u8);
        score.Close();
    }
}
