namespace Kdbus.Broker.Tests;

public class UsageTests
{
    [Theory]
    [InlineData("lsit", "'lsit' is not understood. See: kdbus --help")]
    [InlineData("list --jsno", "'--jsno' is not understood. See: kdbus list --help")]
    [InlineData("call a.b --timeout", "'--timeout'. See: kdbus call --help")]
    [InlineData("check", "See: kdbus check --help")]
    public void CommandLine_ThatIsWrong_GetsOneLine(string arguments, string ending)
    {
        using var tool = new TestProcess([BrokerProcess.Executable, .. arguments.Split(' ')]);

        Assert.Equal(1, tool.WaitForExit());
        Assert.EndsWith(ending, Assert.Single(tool.Log.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
    }
}
