using System.Globalization;
using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

/// <summary>Runs into each kdbus limit of docs/limits.md, with the value and the errno that the page gives.</summary>
public sealed class LimitTests : BusTest
{
    private static readonly Dictionary<string, string[]> Rows =
        File.ReadLines(Path.Combine(AppContext.BaseDirectory, "limits.md"))
        .Where(line => line.StartsWith("| `", StringComparison.Ordinal))
        .Select(line => line.Split('|', StringSplitOptions.TrimEntries))
        .ToDictionary(cells => cells[1].Trim('`'));

    // The two on sockets take a broker, whose tests run into them.
    public static TheoryData<string> Documented =>
    [
        .. typeof(AbiLimits).GetFields().Select(limit => limit.Name),
        .. typeof(Limits).GetProperties().Select(limit => limit.Name)
            .Except([nameof(Limits.SocketQueueBytesPerUser), nameof(Limits.UnfinishedBytesPerUser)]),
    ];

    [Theory, MemberData(nameof(Documented))]
    public void Limit_AsDocumented_CanBeReachedButNotPassed(string limit)
    {
        string[] amount = Rows[limit][3].Split(' ');
        long value =
            long.Parse(amount[0], CultureInfo.InvariantCulture) << (amount[^1] switch { "MiB" => 20, "GiB" => 30, _ => 0 });
        Ok(Use(limit, value));
        using var fresh = new LimitTests();
        Assert.Equal(Enum.Parse<Errno>(Rows[limit][5]), fresh.Use(limit, value + 1));
    }

    [Fact]
    public void Names_Awaited_AreBoundedApartFromThoseOwned()
    {
        Peer[] owners = [Connect(), Connect()];
        Peer waiter = NameOwner();
        Ok(Repeat(257, i => owners[i % 2].Acquire($"a.n{i}")));
        Ok(Repeat(256, i => waiter.Acquire($"a.n{i}", NameFlags.Queue)));
        Assert.Equal([E2BIG, None], [waiter.Acquire("a.n256", NameFlags.Queue), waiter.Acquire("a.free")]);
    }

    [Fact]
    public void Connections_AfterByeBye_CountUntilClosedAndOnlyForTheirAccount()
    {
        CustomEndpoint("1000-e");
        Peer first = Connect();
        Ok(Repeat(1023, _ => Open().Hello()));
        Ok(first.ByeBye());
        Assert.Equal([EMFILE, None, None], [Open().Hello(), Open(Stranger).Hello(), Open(node: "1000-e").Hello()]);
        first.Close();
        Ok(Open().Hello());
    }

    private static long Units(long amount, long unit) => (amount + unit - 1) / unit;

    private Errno Use(string limit, long amount)
    {
        const int MatchCost = 16384, MatchOverhead = 64 + 16;
        int names = 0;
        Peer peer = Connect(Third, pool: 16 << 20);
        Holder("a.*", Grant(AccessLevel.Own));
        var streams = new FakeStreamClient(Host, peer);
        return limit switch
        {
            "CommandSize" => peer.AddMatch(Text(ItemType.NameAdd, new string('a', (int)amount - 32 - 16 - 32 - 1), 0, 0, 0, 0)),
            "VecBytes" => peer.Send(To(peer, Vec(amount))),
            "MemfdsPerMessage" => peer.Send(To(peer, Many(amount, Memfd()))),
            "DescriptorsPerMessage" => peer.Send(To(peer, Pipes(amount))),
            "NameLength" => peer.Acquire("a.".PadRight((int)amount, 'b')),
            "LabelLength" => OpenControl().MakeBus("1000-".PadRight((int)amount, 'b')),
            "BloomSize" => OpenControl().MakeBus("1000-b", 8 * (ulong)Units(amount, 8)),
            "NamesPerConnection" => Repeat(amount, i => peer.Acquire($"a.n{i}")),
            "MatchesPerConnection" => Repeat(amount, _ => peer.AddMatch()),
            "CallsPerConnection" => Repeat(amount, _ => peer.Send(To(peer).AsCall())),
            "CallsToOtherCallees" => CallManyCallees(Domain.Limits.CallsPerConnection + amount),
            "PoolSize" => Open().Hello(pool: 4096 * Units(amount, 4096)),
            "SlicesPerPool" => Repeat(amount, _ => peer.TryList()),
            "QueuedMessages" => Repeat(amount, _ => peer.Send(To(peer))),
            "QueuedDescriptors" => Repeat(amount, _ => peer.Send(To(peer, Pipes(1), Memfd()))),
            "QueuedMemfds" => Repeat(Units(amount, 2), i => peer.Send(To(peer, Many(Math.Min(2, amount - (2 * i)), Memfd())))),
            "QueuedMemfdBytes" => Repeat(
                Units(amount, 1 << 30), i => peer.Send(To(peer, Memfd(i < amount >> 30 ? Fd.Gibibyte : Fd.OneByte, size: 1)))),
            "BusesPerUser" => Repeat(amount, i => OpenControl(Stranger).MakeBus($"2000-b{i}")),
            "EndpointsPerUser" => Repeat(amount, i => Open().MakeEndpoint($"1000-e{i}")),
            "ConnectionsPerUser" => Repeat(amount, _ => Open(Stranger).Hello()),
            "FurtherHandlesPerUser" => Repeat(
                Domain.Limits.ConnectionsPerUser + amount,
                _ => Domain.AccountOf(new UserId(Stranger)).TryAddHandle(Domain.Limits) ? None : EMFILE),
            "PoolBytesPerUser" =>
                Repeat(Units(amount, 1 << 30), i => Open(Stranger).Hello(pool: i < amount >> 30 ? 1 << 30 : 4096)),
            "MatchBytesPerUser" =>
                Spread(Units(amount, MatchCost), to => to.AddMatch(Zeroes(ItemType.BloomMask, MatchCost - MatchOverhead))),
            "HeldDescriptorsPerUser" => Spread(amount, to => to.Send(To(to, Memfd()))),
            "NamesPerUser" => Spread(amount, to => to.Acquire($"a.n{names++}"), connections: 600),
            "StreamsPerUser" => Repeat(amount, i => streams.Open($"a.n{i}", FakeStreamClient.Smallest)),
            "StreamBytesPerUser" => OpenStreamsOf(streams, amount),
            "SubscriptionsPerUser" => Repeat(amount, _ => streams.Subscribe("a.n")),
            "LinkDescriptorsPerUser" => SubscribeWhileHolding(streams, amount),
            _ => throw new ArgumentException($"No test reaches {limit}.", nameof(limit)),
        };
    }

    private static Errno OpenStreamsOf(FakeStreamClient client, long bytes)
    {
        // A page of header and 65535 buffers of a page each.
        const long Size = 256 << 20;
        var shape = FakeStreamClient.Smallest with { MaxSampleSize = 4096, History = 65535 - 9 };
        Assert.Equal(Size, shape.ArenaSize);
        var first = shape with { History = shape.History + (int)Units(bytes % Size, 4096) };
        return Repeat(bytes / Size, i => client.Open($"a.n{i}", i == 0 ? first : shape));
    }

    private static Errno SubscribeWhileHolding(FakeStreamClient client, long descriptors)
    {
        Ok(client.Open("a.n", FakeStreamClient.Smallest with { MaxSubscribers = 2 }));
        client.LinkDescriptors = descriptors;
        Ok(client.Subscribe("a.n"));
        return client.Subscribe("a.n");
    }

    private Errno CallManyCallees(long count)
    {
        Peer caller = Open();
        caller.Link.Semantics = ConnectionSemantics.Native;
        Ok(caller.Hello());
        Peer[] callees = [.. Enumerable.Range(0, 32).Select(_ => Connect())];
        return Repeat(count, i => caller.Send(To(callees[i % callees.Length]).AsCall()));
    }

    /// <summary>Uses enough connections of one user that none meets a limit of its own.</summary>
    private Errno Spread(long count, Func<Peer, Errno> attempt, int connections = 32)
    {
        Peer[] peers = [.. Enumerable.Range(0, connections).Select(_ => Connect(Stranger))];
        return Repeat(count, i => attempt(peers[i % peers.Length]));
    }
}
