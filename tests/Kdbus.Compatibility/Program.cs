using System.Globalization;
using Kdbus.Compatibility;

// One program with three roles. "check" starts a broker, a "service" and a "client" in each mix of versions.
try
{
    switch (args)
    {
        case ["check", string version, string fault and ("none" or "lost-wake-ups"), string tree, .. string[] scenarios]:
            return ReleaseCheck.Run(Version.Parse(version), losesWakeUps: fault != "none", tree, scenarios) ? 0 : 1;
        case ["service", string folder]:
            Peer.RunService(new BusFolder(folder));
            return 0;
        case ["client", string folder, string kdbus, string broker, .. string[] scenarios]:
            Peer.RunClient(new ClientContext(new BusFolder(folder), kdbus, ParseId(broker)), scenarios);
            return 0;
        default:
            Console.Error.WriteLine($"'{string.Join(' ', args)}' is not understood. Start this with: make check-compatibility");
            return 2;
    }
}
catch (Exception failure)
{
    Console.Error.WriteLine(failure);
    return 1;
}

static ProcessId ParseId(string text) => new(int.Parse(text, CultureInfo.InvariantCulture));
