using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

/// <summary>Runs shell scripts in a temporary folder, with <c>kdbus</c> in the path and no way to the machine's buses.</summary>
public abstract class ConfinementToolTest : DaemonTest
{
    private static readonly string Programs = Path.GetDirectoryName(BrokerProcess.Executable);

    /// <summary>The shell blocks of the pages that match a pattern.</summary>
    protected static IEnumerable<string> ExamplesIn(string pages) =>
        from page in Directory.GetFiles(Path.Combine(Programs, "../docs"), pages)
        from Match block in Regex.Matches(File.ReadAllText(page), "```sh\n(.*?)\n```", RegexOptions.Singleline)
        select block.Groups[1].Value;

    private protected TestProcess StartScript(string script)
    {
        Directory.CreateDirectory(Folder["tmp"]);
        return Run(
            "env", "-i", "-C", Folder.Root, $"PATH={Programs}:/usr/bin:/bin", $"HOME={Folder.Root}", $"TMPDIR={Folder["tmp"]}",
            $"XDG_RUNTIME_DIR={Folder.Root}", $"DBUS_SESSION_BUS_ADDRESS={Address}",
            $"DBUS_SYSTEM_BUS_ADDRESS=unix:path={Folder["no-system-bus"]}", "sh", "-ec", script);
    }

    protected (int Code, string Output, string Log) Script(string script)
    {
        TestProcess shell = StartScript($"exec >output\n{script}");
        return (shell.WaitForExit(), File.ReadAllText(Folder["output"]).Trim(), shell.Log);
    }

    protected string OutputOf(string script)
    {
        (int code, string output, string log) = Script(script);
        Assert.True(code == 0, $"{output}\n{log}");
        return output;
    }
}
