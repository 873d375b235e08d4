using System.Runtime.InteropServices;

namespace Kdbus.Linux;

internal enum SyslogSeverity
{
    Error = 3,
    Warning = 4,
    Information = 6,
}

/// <summary>The system log, under the daemon facility. Writing may block.</summary>
internal static class Syslog
{
    private const int WithProcessId = 1;
    private const int DaemonFacility = 3 << 3;

    /// <summary>The C library keeps the name, which is therefore never freed.</summary>
    public static void Open(string name) => Libc.openlog(Marshal.StringToCoTaskMemUTF8(name), WithProcessId, DaemonFacility);

    public static void Write(SyslogSeverity severity, string line) => Libc.syslog((int)severity, "%s", line);
}
