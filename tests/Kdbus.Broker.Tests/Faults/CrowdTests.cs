using System.Diagnostics;
using Xunit.Abstractions;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>More connections than a default descriptor limit, or a default limit for one user, would let in.</summary>
public sealed class CrowdTests(ITestOutputHelper output) : DaemonTest
{
    [Theory]
    [InlineData("native")]
    [InlineData("D-Bus")]
    public void Crowd_EachWithAName_IsServedAndLeavesNothing(string transport)
    {
        Configure("<limit name='max_connections_per_user'>20000</limit><limit name='max_completed_connections'>20000</limit>");
        if (!Soak.IsOn)
        {
            Serve(transport, 1100);
            return;
        }

        double[] few = Serve(transport, 1000), many = Serve(transport, 10_000);

        // `make bench-load` copies these rows into docs/performance.md.
        output.WriteLine($"crowds | {transport}, 1,000 | {few[0]:F2} | {few[1]:F2} | {few[2]:N0}");
        output.WriteLine($"crowds | {transport}, 10,000 | {many[0]:F2} | {many[1]:F2} | {many[2]:N0}");
        Assert.InRange(many[^1] / few[^1], 1, 15);
    }

    private static string NameOf(int member) => $"org.example.Member{member}";

    /// <summary>Everyone connects, takes a name, gets a message from a neighbour, and leaves.</summary>
    private double[] Serve(string transport, int count)
    {
        TestProcess daemon = Start("sh", "-c", "ulimit -Sn 256; exec \"$@\"", "-");
        AssertServes();
        daemon.AssertRests();
        (int descriptors, long kilobytes, double cpu) = (daemon.Descriptors(), daemon.Kilobytes(), daemon.CpuSeconds());
        var clock = Stopwatch.StartNew();
        List<IDisposable> crowd = [];
        try
        {
            if (transport == "native")
                GatherNatively(crowd, count);
            else
                GatherOnSockets(crowd, count);
            kilobytes = daemon.Kilobytes() - kilobytes;
        }
        finally
        {
            crowd.ForEach(member => member.Dispose());
        }
        Patience.Until(() => (daemon.Descriptors(), daemon.SharedMappings()) == (descriptors, 0), "the crowd has left nothing");
        double[] cost = [clock.Elapsed.TotalSeconds, daemon.CpuSeconds() - cpu, kilobytes];
        AssertStops(daemon);
        return cost;
    }

    private void GatherNatively(List<IDisposable> crowd, int count)
    {
        for (int i = 0; i < count; i++)
        {
            var member = BusConnection.Connect(Folder["bus"], new() { PoolSize = 1 << 20 });
            crowd.Add(member);
            member.AcquireName(NameOf(i));
        }
        for (int i = 0; i < count; i++)
        {
            ((BusConnection)crowd[(i + 1) % count]).Send(NameOf(i), $"{i}");
            using Message message = ((BusConnection)crowd[i]).Next();
            Assert.Equal($"{i}", message.Text);
        }
    }

    private void GatherOnSockets(List<IDisposable> crowd, int count)
    {
        for (int i = 0; i < count; i++)
        {
            var member = new DBusPeer(Folder["bus"]);
            crowd.Add(member);
            Assert.Equal(1U, member.RequestName(NameOf(i)).Number);
        }
        for (int i = 0; i < count; i++)
        {
            ((DBusPeer)crowd[(i + 1) % count]).Send(DBusBytes.Signal("Note", $"{i}") with { Destination = NameOf(i) });
            Assert.Equal($"Note({i})", $"{((DBusPeer)crowd[i]).Next()}");
        }
    }
}
