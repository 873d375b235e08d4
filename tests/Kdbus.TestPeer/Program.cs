using System.Globalization;
using Kdbus;
using Kdbus.TestPeer;

if (args is ["forbid", string call, string errno, .. string[] command])
    ForbiddenCall.Execute(call, Enum.Parse<Errno>(errno), command);

// A bus client in a process of its own. It takes one order a line, and answers each with a line: a result or an errno.
using var roles = new Roles();
Func<string[], string> play = args switch
{
    ["multicast", string bus] => new MulticastRoles(bus).Play,
    ["nursery", string kind, string path] => new Nursery(Enum.Parse<VictimKind>(kind), path).Play,
    ["ioctl"] => new IoctlRoles().Play,
    ["self-passing", string bus] => new SelfPassingClient(bus).Play,
    ["afbus-admission", string domain] => new AdmissionRoles(domain).Play,
    ["bystander", string bus] => new Bystander(bus).Play,
    ["starved", string domain, string bus] => new StarvedRoles(domain, bus).Play,
    ["awaiting", string bus] => new AwaitingRoles(bus).Play,
    ["dialer"] => SocketDialer.Play,
    ["streams", string bus] => new StreamRoles(bus).Play,
    ["burst", string bus] => new BurstRoles(bus).Play,
    ["lanes", string bus] => new LaneRoles(bus).Play,
    ["lane-traffic", string bus, string journal, string seed] =>
        new LaneTraffic(bus, journal, int.Parse(seed, CultureInfo.InvariantCulture)).Play,
    _ => roles.Play,
};
while (Console.ReadLine() is string order)
{
    try
    {
        Console.WriteLine(play(order.Split(' ')));
    }
    catch (BusException error)
    {
        Console.WriteLine(error.Errno);
    }
}
