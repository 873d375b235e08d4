using System.ComponentModel;
using System.Diagnostics;
using System.Reflection;
using System.Threading.Channels;

namespace Kdbus.Compatibility;

/// <summary>
/// Runs the scenarios on one mix of versions, on a private bus.
/// <para>
/// In 0.1.0, a receiver that prepares to sleep just as its sender publishes on a lane can count as woken, and then sleeps
/// through the next message. One thread at each end is enough for that, so no scenario can rule it out. Where such a library
/// takes part, a slow scenario is therefore nudged: both peers are stopped and continued, which makes the kernel compare each
/// futex anew. That cannot hide versions that fail to wake each other: those would need a nudge for each of hundreds of calls,
/// and the time limit has room for 20.
/// </para>
/// </summary>
internal sealed class Trial(Mix mix, bool mayLoseWakeUps) : IDisposable
{
    private static readonly TimeSpan TimeLimit = TimeSpan.FromSeconds(60);
    private static readonly TimeSpan NudgeInterval = TimeLimit / 20;

    private readonly BusFolder _folder = new(Directory.CreateTempSubdirectory("kdbus-compatibility-").FullName);
    private readonly List<ChildProcess> _children = [];

    /// <summary>How often the peers were nudged, whether a wake-up was lost or the machine was only slow.</summary>
    public int Nudges { get; private set; }

    public void Run(Scenario[] scenarios)
    {
        ChildProcess broker = Start("broker", [mix.Broker.Path, "serve", "--domain", _folder.Domain]);
        string greeting = ReadLine(broker.Log, "starting the broker");
        if (!greeting.Contains($"serving {_folder.Domain}/"))
            throw new CheckFailedException($"the broker said: {greeting}");

        ChildProcess service = StartPeer("service", mix.Service, []);
        Expect.Equal(Peer.Ready, ReadLine(service.Output, "starting the services"));

        string[] names = [.. scenarios.Select(scenario => scenario.Name)];
        ChildProcess client = StartPeer("client", mix.Client, [mix.Broker.Path, $"{broker.Id}", .. names]);
        foreach (string name in names)
            Expect.Equal(Peer.Done, ReadLine(client.Output, name, toNudge: mayLoseWakeUps ? [service, client] : []));

        ExpectVersion(broker, "Kdbus.Broker", mix.Broker.Version);
        ExpectVersion(service, "Kdbus", mix.Service.Version);
        ExpectVersion(client, "Kdbus", mix.Client.Version);
    }

    /// <summary>The client ends first and the broker last, so that none logs the end of another.</summary>
    public string EndAndCollectLogs() => string.Concat(Enumerable.Reverse(_children).Select(child => child.EndAndCollectLog()));

    public void Dispose()
    {
        _children.ForEach(child => child.Dispose());
        Directory.Delete(_folder.Path, recursive: true);
    }

    /// <summary>The process must have loaded the required assembly, and none of another version.</summary>
    private static void ExpectVersion(ChildProcess child, string required, Version version)
    {
        AssemblyName[] loaded = child.Id.LoadedAssemblies();
        if (!loaded.Any(assembly => assembly.Name == required))
            throw new CheckFailedException($"the {child.Role} has not loaded {required}");
        foreach (AssemblyName assembly in loaded)
            Expect.Equal($"{version}", assembly.Version?.ToString(3), $"the {child.Role}'s {assembly.Name}");
    }

    private ChildProcess Start(string role, string[] arguments)
    {
        _children.Add(new ChildProcess(role, arguments));
        return _children[^1];
    }

    private ChildProcess StartPeer(string role, PeerBuild build, string[] arguments)
    {
        ChildProcess peer = Start(role, [build.Path, role, _folder.Path, .. arguments]);
        Expect.Equal($"{build.CompiledAgainst}", ReadLine(peer.Output, $"starting the {role}"), $"what the {role} was built for");
        return peer;
    }

    private string ReadLine(ChannelReader<string> lines, string step, params ChildProcess[] toNudge)
    {
        Task<string> line = lines.ReadAsync().AsTask();
        var clock = Stopwatch.StartNew();
        TimeSpan nextNudge = NudgeInterval;
        while (!line.Wait(TimeSpan.FromMilliseconds(100)))
        {
            if (_children.Find(child => child.HasExited) is ChildProcess ended)
                throw new CheckFailedException($"{step}: the {ended.Role} exited");
            if (clock.Elapsed > TimeLimit)
                throw new CheckFailedException($"{step}: not finished after {TimeLimit.TotalSeconds} s");
            if (toNudge.Length > 0 && clock.Elapsed > nextNudge)
            {
                Array.ForEach(toNudge, Nudge);
                Nudges++;
                nextNudge = clock.Elapsed + NudgeInterval;
            }
        }
        return line.Result;
    }

    private static void Nudge(ChildProcess peer)
    {
        try
        {
            peer.Id.WhileStopped(() => { });
        }
        catch (Exception failure) when (failure is Win32Exception or IOException && peer.HasExited)
        {
            // The caller reports that, with the peer's log.
        }
    }
}
