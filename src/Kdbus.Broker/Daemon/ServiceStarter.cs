using System.Text;

namespace Kdbus.Broker.Daemon;

/// <summary>
/// Does for a service what a C program does between fork and exec. .NET can run no code there, so the process begins as a copy
/// of this program, which drops what belongs to the daemon and then executes the service.
/// </summary>
internal static class ServiceStarter
{
    public const string Command = "daemon-service";
    public const int SetupFailed = 125;
    public const int ExecFailed = 126;

    /// <summary>Where the copy says why it failed. A successful exec closes it.</summary>
    public static Descriptor Report => new(3);

    /// <summary>
    /// Makes the command line of that copy. It is started through /proc, which finds this program even after an upgrade has
    /// replaced its file.
    /// </summary>
    public static string[] Wrap(IReadOnlyList<string> command, string? user, DescriptorLimit limit) =>
        ["/proc/self/exe", Command, $"{limit.Soft}", $"{limit.Hard}", user ?? "", .. command];

    /// <summary>
    /// Executes the service. Returns an exit code after a failure, or null if the arguments were not made by
    /// <see cref="Wrap"/>.
    /// </summary>
    public static int? Run(string[] arguments)
    {
        if (arguments is not [_, string softText, string hardText, string user, string program, ..]
            || !ulong.TryParse(softText, out ulong soft) || !ulong.TryParse(hardText, out ulong hard))
        {
            return null;
        }
        try
        {
            Inheritance.DropOomProtection();
            Inheritance.SetCloseOnExecAboveStandardStreams();
            if (user.Length > 0)
                Accounts.SwitchToUser(user);
            CurrentProcess.DescriptorLimit = new DescriptorLimit(soft, hard);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return Fail(SetupFailed, error.Message);
        }
        return Fail(ExecFailed, $"Failed to execute program {program}: {CurrentProcess.Execute(arguments[4..]).Message}");
    }

    private static int Fail(int code, string cause)
    {
        Report.Write(Encoding.UTF8.GetBytes(cause));
        return code;
    }
}
