using System.Text.Json;

namespace Kdbus.Broker.Tests;

/// <summary>Runs <c>list</c>, <c>info</c> and <c>top</c> in a pipe.</summary>
internal static class Inspect
{
    public static string Text(string bus, params string[] words) =>
        TestProcess.OutputOf([BrokerProcess.Executable, .. words, "--bus", bus]);

    public static JsonElement[] Json(string bus, params string[] words) =>
        [.. Text(bus, [.. words, "--json"]).Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(Parse)];

    public static JsonElement Parse(string line) => JsonDocument.Parse(line).RootElement;

    public static JsonElement Info(string bus, object peer) => Json(bus, "info", $"{peer}").Single();

    public static long Number(this JsonElement value, string key) => value.GetProperty(key).GetInt64();

    public static string Text(this JsonElement value, string key) => value.GetProperty(key).GetString();

    public static void AssertFails(string cause, string bus, params string[] words)
    {
        using var tool = new TestProcess([BrokerProcess.Executable, .. words, "--bus", bus]);
        Assert.Equal(1, tool.WaitForExit());
        Assert.Contains(cause, Assert.Single(tool.Log.Split('\n')));
    }

    /// <summary>Sends and receives until the two have a lane that carries messages. Gives the number sent.</summary>
    public static int OpenLane(string bus, BusConnection sender, BusConnection receiver)
    {
        int sent = 0;
        Patience.Until(() =>
        {
            for (int i = 0; i < 100; i++, sent++)
            {
                sender.Send(receiver.Id, new byte[64]);
                receiver.Next().Dispose();
            }
            return Info(bus, sender.Id).Number("lane_sent_messages") > 0;
        }, "a lane is in use");
        return sent;
    }
}
