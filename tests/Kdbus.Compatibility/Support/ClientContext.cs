using System.Diagnostics;
using System.Text.Json;

namespace Kdbus.Compatibility;

/// <summary>How many messages a connection has sent each way, as the broker reports it.</summary>
internal readonly record struct SentCounts(long ThroughBroker, long OnLanes);

/// <summary>What the client of a scenario has to work with.</summary>
/// <param name="Folder">Where the bus is.</param>
/// <param name="Executable">The <c>kdbus</c> assembly of the broker's version.</param>
/// <param name="Broker">What is delivered while this process is stopped has taken a lane.</param>
internal sealed record ClientContext(BusFolder Folder, string Executable, ProcessId Broker)
{
    // The broker offers a lane after 64 messages, and the two ends then open it in the background.
    private const int CallsPerRound = 200;
    private const int MaxRounds = 20;

    /// <summary>Repeats a call until one has taken a lane.</summary>
    public SentCounts OpenLane(string caller, Action call)
    {
        for (int round = 0; round < MaxRounds; round++)
        {
            for (int i = 0; i < CallsPerRound; i++)
                call();
            if (CountSent(caller) is { OnLanes: > 0 } counts)
                return counts;
        }
        throw new CheckFailedException($"none of {MaxRounds * CallsPerRound} calls took a lane");
    }

    /// <summary>The same, for a service that echoes.</summary>
    public SentCounts OpenLane(BusConnection bus, string service) =>
        OpenLane(bus.Id.ToString(), () => Echo.Call(bus, service, [1, 2, 3]));

    public SentCounts CountSent(string peer)
    {
        string[] arguments = [Executable, "info", peer, "--bus", Folder.Endpoint, "--json"];
        using Process info = Process.Start(
            new ProcessStartInfo(Environment.ProcessPath!, arguments) { RedirectStandardOutput = true })!;
        string output = info.StandardOutput.ReadToEnd();
        info.WaitForExit();
        Expect.Equal(0, info.ExitCode);

        using var json = JsonDocument.Parse(output);
        return new SentCounts(
            json.RootElement.GetProperty("sent_messages").GetInt64(),
            json.RootElement.GetProperty("lane_sent_messages").GetInt64());
    }
}
