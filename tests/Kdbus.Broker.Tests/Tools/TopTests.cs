using System.Text.Json;

namespace Kdbus.Broker.Tests;

public sealed class TopTests : ServedTest
{
    private string Bus => Broker.BusPath;

    [Fact]
    public void Top_WhileALaneIsBusy_ShowsItsRateAndLeavesItOpen()
    {
        using BusConnection receiver = Broker.Connect(), sender = Broker.Connect();
        Inspect.OpenLane(Bus, sender, receiver);
        using var top = new TestProcess(BrokerProcess.Executable, "top", "--bus", Bus, "--json", "--interval", "0.1");
        long before = Inspect.Parse(top.ReadLine()).GetProperty("peers")[1].Number("lane_sent_messages");
        sender.Send(receiver.Id, new byte[4000]);

        JsonElement update = default;
        Patience.Until(() => (update = Inspect.Parse(top.ReadLine())).Number("messages_per_s") > 0, "the message shows");
        JsonElement first = update.GetProperty("peers")[0];
        Assert.Equal($"{sender.Id}", first.Text("id"));
        Assert.Equal((1L, before + 1), (first.Number("lanes"), first.Number("lane_sent_messages")));
        Assert.Equal(4000 / update.GetProperty("seconds").GetDouble(), first.Number("lane_bytes_per_s"), tolerance: 2);
    }

    [Theory]
    [InlineData("--interval", "0")]
    [InlineData("--interval", "NaN")]
    [InlineData("--interval", "soon")]
    [InlineData("--count", "0")]
    [InlineData("--count", "many")]
    [InlineData("--sort", "9")]
    public void Top_WithABadValue_SaysWhich(string option, string value) =>
        Inspect.AssertFails(option, Bus, "top", option, value);

    [Theory]
    [InlineData("q")]
    [InlineData("C-c")]
    public void Top_InATerminal_FollowsKeysAndSizeAndRestoresIt(string quit)
    {
        using BusConnection sender = Broker.Connect(), full = Broker.Connect(Service);
        sender.Send(full.Id, new byte[1_300_000]);
        sender.Send(full.Id, new byte[1_300_000]);
        using var terminal = new TmuxWindow(Scratch, TopBetweenChecks(""));
        terminal.WaitFor($@"Sorted by messages[\s\S]*NAMES\n{sender.Id} ");
        terminal.Run("send-keys", "f");
        terminal.WaitFor($@"Sorted by queue[\s\S]*NAMES\n{full.Id} .* 2\.5M +92% .*{Service}");
        Assert.Contains("\e[31m", terminal.Run("capture-pane", "-p", "-e"));

        terminal.Run("resize-window", "-x", "80");
        terminal.WaitFor($@"\nID +PROCESS .*NAMES\n.*{Service}\n");
        terminal.Run("resize-window", "-x", "30", "-y", "6");
        terminal.WaitFor(@"\nID .*>\nand 2 more lines");
        terminal.Run("send-keys", quit);
        terminal.WaitFor(@"^before\nexit 0\nsame modes\s*$");
        Assert.Equal("0 1 1", terminal.Run("display-message", "-p", "#{alternate_on} #{cursor_flag} #{wrap_flag}"));
    }

    [Fact]
    public void Top_WithNoColor_UsesNoStyle()
    {
        using var terminal = new TmuxWindow(Scratch, TopBetweenChecks("NO_COLOR=1"));
        terminal.WaitFor("NAMES");
        Assert.DoesNotContain('\e', terminal.Run("capture-pane", "-p", "-e"));
    }

    [Fact]
    public void Top_WhenTheBusGoes_RestoresTheTerminalAndSaysSo()
    {
        using var terminal = new TmuxWindow(Scratch, TopBetweenChecks("", interval: "0.1"));
        terminal.WaitFor("NAMES");
        Broker.Kill();
        terminal.WaitFor(@"^before\nkdbus: Cannot .*\nexit 1\nsame modes\s*$");
    }

    [Fact]
    public void Top_WhileTheBrokerIsStopped_CanBeQuit()
    {
        using var terminal = new TmuxWindow(Scratch, TopBetweenChecks("", interval: "0.1"));
        terminal.WaitFor("NAMES");
        Broker.WhileStopped(() =>
        {
            terminal.Run("send-keys", "q");
            terminal.WaitFor(@"^before\nexit 0\nsame modes\s*$");
        });
    }

    // With a long interval, only a key or a change of size can cause a new screen.
    private string TopBetweenChecks(string variables, string interval = "3600") => $"""
        trap : INT; unset NO_COLOR; modes=$(stty -g); echo before
        {variables} '{BrokerProcess.Executable}' top --bus '{Bus}' --interval {interval}; echo exit $?
        [ "$modes" = "$(stty -g)" ] && echo same modes; read line
        """;
}
