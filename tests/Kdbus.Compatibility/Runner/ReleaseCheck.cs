namespace Kdbus.Compatibility;

/// <summary>A build of the <c>kdbus</c> executable.</summary>
internal sealed record BrokerBuild(string Path, Version Version);

/// <summary>A build of this program, and the version of the libraries that lie beside it.</summary>
internal sealed record PeerBuild(string Path, Version Version, Version CompiledAgainst)
{
    public override string ToString() => Version == CompiledAgainst ? $"{Version}" : $"{Version} (built for {CompiledAgainst})";
}

/// <summary>Which build plays each role.</summary>
internal sealed record Mix(BrokerBuild Broker, PeerBuild Service, PeerBuild Client)
{
    public override string ToString() => $"broker {Broker.Version}, service {Service}, client {Client}";
}

/// <summary>Tries each mix of one release with today's code. It runs at the top of the checkout.</summary>
internal static class ReleaseCheck
{
    private const string BrokerPath = "artifacts/bin/Kdbus.Cli/release/Kdbus.Cli.dll";
    private const string PeerPath = "artifacts/bin/Kdbus.Compatibility/release/Kdbus.Compatibility.dll";

    /// <summary>Prints a line for each mix, and returns whether all passed. The release's tree must be built.</summary>
    public static bool Run(Version release, bool losesWakeUps, string tree, string[] scenarioNames)
    {
        var today = Version.Parse(typeof(ReleaseCheck).Assembly.GetName().Version!.ToString(3));
        if (today <= release)
            throw new CheckFailedException($"today's version {today} must be above {release}, or the two cannot be told apart");

        Scenario[] scenarios = [.. scenarioNames.Length > 0 ? scenarioNames.Select(Scenario.Named) : Scenario.All];
        bool allPassed = true;
        foreach (Mix mix in Mixes(release, today, tree))
        {
            bool hasOldPeer = mix.Service.Version == release || mix.Client.Version == release;
            allPassed &= Try(mix, scenarios, mayLoseWakeUps: losesWakeUps && hasOldPeer);
        }
        return allPassed;
    }

    private static Mix[] Mixes(Version release, Version today, string tree)
    {
        var oldBroker = new BrokerBuild($"{tree}/{BrokerPath}", release);
        var newBroker = new BrokerBuild(BrokerPath, today);
        var oldPeer = new PeerBuild($"{tree}/{PeerPath}", release, CompiledAgainst: release);
        var newPeer = new PeerBuild(PeerPath, today, CompiledAgainst: today);
        var upgradedPeer = new PeerBuild($"{tree}/upgraded/Kdbus.Compatibility.dll", today, CompiledAgainst: release);
        return
        [
            new(newBroker, oldPeer, oldPeer),
            new(oldBroker, newPeer, newPeer),
            new(oldBroker, oldPeer, newPeer),
            new(oldBroker, newPeer, oldPeer),
            new(newBroker, oldPeer, newPeer),
            new(newBroker, newPeer, oldPeer),
            new(newBroker, upgradedPeer, upgradedPeer),
        ];
    }

    private static bool Try(Mix mix, Scenario[] scenarios, bool mayLoseWakeUps)
    {
        using var trial = new Trial(mix, mayLoseWakeUps);
        try
        {
            trial.Run(scenarios);
            Console.WriteLine($"ok: {mix} (scenarios: {scenarios.Length}, nudges: {trial.Nudges})");
            return true;
        }
        catch (CheckFailedException failure)
        {
            Console.WriteLine($"FAILED: {mix}: {failure.Message}");
            Console.Write(trial.EndAndCollectLogs());
            return false;
        }
    }
}
