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

    /// <summary>Opens the log under a name. The C library keeps the pointer to the name, so it is never freed.</summary>
    public static void Open(string name) => Libc.openlog(Marshal.StringToCoTaskMemUTF8(name), WithProcessId, DaemonFacility);

    public static void Write(SyslogSeverity severity, string line) => Libc.syslog((int)severity, "%s", line);
}
