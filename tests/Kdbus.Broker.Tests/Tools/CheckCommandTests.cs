using System.Text.Json;

namespace Kdbus.Broker.Tests;

public sealed class CheckCommandTests : ConfinementToolTest
{
    [Fact]
    public void Check_FaultsEverywhere_ListsThemAllByFileAndLine()
    {
        WriteConfiguration("bus.conf", """
            <listen>unix:nowhere=1</listen>
            <limit name="size">big</limit>
            <include>more.conf</include><includedir>bus.d</includedir><servicedir>services</servicedir>
            <user>no-such-user</user>
            """);
        WriteConfiguration("more.conf", "<frok/>");
        WriteConfiguration("bus.d/a.conf", "<policy context='default'>\n<allow/>\n<deny own='a' user='b'/></policy>");
        Write("services/a.service", "[D-BUS Service]\nnonsense\nName=1\nExec='x");
        WriteService("Exec=/no/such/program");

        (int code, string output, string log) = Script("kdbus check bus.conf");

        Assert.Equal(
            [
                "bus.conf:2: error", "bus.conf:3: error", "bus.conf:3: error", "bus.conf:5: warning", "more.conf:2: error",
                "bus.d/a.conf:3: error", "bus.d/a.conf:4: error", "services/a.b.service:3: warning",
                "services/a.service:2: error", "services/a.service:3: error", "services/a.service:4: error",
            ],
            LinesOf(output).Select(line => string.Join(": ", line.Split(": ")[..2])));
        Assert.Equal(1, code);
        Assert.Matches(@"^kdbus: bus.conf: 9 errors, \d warnings$", log);
    }

    [Fact]
    public void Check_WarningsAlone_Passes()
    {
        Configure("<allow_anonymous/>");
        WriteService("Exec=/bin/true");
        Assert.Matches("(?s)^bus.conf:2: warning: .* 0 errors, .* in 4 rules and 1 service$", OutputOf("kdbus check bus.conf"));
    }

    [Theory]
    [InlineData("missing.conf", "missing.conf: error: cannot open it: No such file or directory")]
    [InlineData("services/a.b.service", "services/a.b.service: error: it has neither Exec= nor SystemdService=")]
    [InlineData("bus.conf", "bus.conf:2: error: there is nowhere to listen: give a unix: address")]
    public void Check_UnusableFile_Fails(string file, string expected)
    {
        Configure("", listen: "tcp:port=0");
        WriteService("");
        (int code, string output, _) = Script($"kdbus check {file}");
        Assert.Equal(1, code);
        Assert.Contains(expected, LinesOf(output));
    }

    [Theory]
    [InlineData("services/a.b.SERVICE", "", "services/a.b.SERVICE: warning: a bus ignores this file")]
    [InlineData("bus.conf", "# Mine\n<busconfig/>", "bus.conf:1: error: not well-formed XML: a comment is written <!--")]
    public void Check_SlipOfHabit_IsNamed(string file, string text, string expected)
    {
        Write(file, text);
        Assert.Contains(expected, Script("kdbus check bus.conf").Output);
    }

    [Fact]
    public void Check_ControlCharacters_StayText()
    {
        Write("services/\e[2J\n.service", "[D-BUS Service]\nName=\e[31m\nExec=/bin/true");
        string text = Assert.Single(LinesOf(Script("kdbus check bus.conf").Output));
        string json = Assert.Single(LinesOf(Script("kdbus check --json bus.conf").Output));

        Assert.DoesNotContain('\e', text + json);
        JsonElement problem = JsonDocument.Parse(json).RootElement;
        Assert.Equal("services/\e[2J\n.service", problem.GetProperty("file").GetString());
        Assert.Equal(2, problem.GetProperty("line").GetInt32());
        Assert.Equal("error", problem.GetProperty("severity").GetString());
        Assert.False(problem.GetProperty("fatal").GetBoolean());
    }

    private static string[] LinesOf(string output) => [.. output.Split('\n').Where(line => !line.Contains("this machine uses"))];
}
