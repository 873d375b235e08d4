using System.Text;
using Kdbus.Broker.Configuration;

namespace Kdbus.Fuzz;

/// <summary>A service file is either usable or skipped with a cause, and never stops the bus. Nothing is started.</summary>
internal sealed class ServiceFileTarget : FileTarget
{
    public ServiceFileTarget() => Write("bus.conf", "<busconfig><servicedir>d</servicedir></busconfig>"u8);

    public override IEnumerable<byte[]> Seeds() => InEncodings(
        "[D-BUS Service]\nName=a.b\nExec=program\n",
        """
        # comment
        [Other]
        Name=x
        [D-BUS Service]
        Name = a.c
        Exec=program "a \"b\" $c" 'd e'\sf \\\n g\t#h
        User=somebody
        """,
        "[D-BUS Service]\nName=a.b\nName=a.c\nSystemdService=a.service");

    public override bool Run(byte[] input)
    {
        Write("d/a.b.service", input);
        BusConfiguration configuration = Read(out Problems problems);
        Assert.NotNull(configuration);
        Assert.Equal(configuration.Services.Count == 0, problems.All.Any(problem => problem.Severity == Severity.FileSkipped));
        if (configuration.Services is not [var (_, name, command, _, unit)])
            return false;
        Assert.True(NameSyntax.IsWellKnownName(Encoding.UTF8.GetBytes(name)));
        Assert.True(command.Count > 0 || unit is not null);
        Assert.All(command, word => Assert.DoesNotContain('\0', word));

        List<string> again = [];
        Assert.Null(ShellWords.Split(string.Join(' ', command.Select(word => $"'{word.Replace("'", @"'\''")}'")), again));
        Assert.Equal(command, again);
        return true;
    }
}
