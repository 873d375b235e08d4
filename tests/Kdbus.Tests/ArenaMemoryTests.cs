using System.Globalization;
using Kdbus.Linux;
using Kdbus.Protocol.Native;
using Xunit.Abstractions;

namespace Kdbus.Tests;

/// <summary>How much memory large payloads take, and for how long.</summary>
public class ArenaMemoryTests(ITestOutputHelper output) : ArenaTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Memory_OfTwoProcesses_GoesBackAfterABurst(bool leavesCallOpen)
    {
        const int Length = 64 * MiB;
        using var service = new LanePeer([], AppContext.BaseDirectory, "burst", Broker.BusPath);
        using var client = new LanePeer([], AppContext.BaseDirectory, "burst", Broker.BusPath);
        LanePeer[] both = [service, client];
        service.Do("serve");
        client.Do($"prepare {service.Id.Value} {Length}");
        long before = Resident("before");
        client.Do("burst");
        if (leavesCallOpen)
            client.Do("leave-call-open");
        Resident("after the burst");

        // Any mapping of a memfd keeps all its pages, though only the mapped ones count as resident.
        SpinWait.SpinUntil(() => !both.Any(MapsALane) && both.Sum(ResidentBytes) < before + (Length / 2), Patience / 3);
        Assert.InRange(Resident("in the end"), 0, before + (Length / 2));
        Assert.DoesNotContain(both, MapsALane);

        long Resident(string when)
        {
            output.WriteLine($"{when}: {string.Join(' ', both.SelectMany(ResidentLines))}");
            return both.Sum(ResidentBytes);
        }
    }

    [Theory]
    [InlineData("reply")]
    [InlineData("cancel")]
    [InlineData("leave")]
    public async Task Call_ThatOutlastsTheMemoryOfItsLane_StillEnds(string ending)
    {
        var (caller, callee) = (Connect(), Connect());
        await OpenArenasAsync(caller, callee, Bytes(300_000));
        var lane = caller.Lanes.Active.Single();
        using var giveUp = new CancellationTokenSource();
        Task<Message> calling = caller.CallAsync(callee.Id, "wait", default, giveUp.Token).AsTask();
        using Message call = callee.Receive();
        Assert.NotNull(call.Lease.Lane);
        lane.Shed();
        KeepLookingUntil(() => lane.OwnArena.IsDisposed, caller, callee);

        if (ending == "reply")
        {
            call.Reply(Bytes(300_000));
            using Message reply = await calling;
            Assert.True(reply.Payload.SequenceEqual(Bytes(300_000)));
        }
        else if (ending == "cancel")
        {
            giveUp.Cancel();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => calling);
            Assert.Throws<BusException>(() => callee.Send(caller.Id, "late", new() { ReplyCookie = call.Cookie }));
        }
        else
        {
            callee.Dispose();
            await RefusedAsync(Errno.EPIPE, calling);
        }
        KeepLookingUntil(() => caller.Lanes.Active.Length == 0, caller);
    }

    [Fact]
    public void Copies_ThatAReceiverHolds_AreLimitedEvenAcrossLanes()
    {
        const int Length = MiB / 2;
        var (sender, receiver) = (Connect(), Connect(new() { PoolSize = 256 * MiB }));
        receiver.Lanes.Leases.MaxHeldBytes = 2 * MiB;
        var lane = OpenArena(sender, receiver);
        List<Message> held = [];
        for (int i = 0; i < 60; i++)
        {
            if (i == 20)
            {
                lane.Shed();
                KeepLookingUntil(() => !sender.Lanes.Active.Contains(lane), sender, receiver);
            }
            sender.Send(receiver.Id, Bytes(Length, i));
            held.Add(receiver.Receive());
            Assert.True(held[i].Payload.SequenceEqual(Bytes(Length, i)));
        }
        int copies = held.Count(message => message.Lease.Lane is not null);
        Assert.InRange(copies * Length, Length, (2 * MiB) + ArenaLayout.MinSize);

        held.ForEach(message => message.Dispose());
        Assert.True(SpinWait.SpinUntil(() => receiver.Lanes.Active.Length == 0, Patience));
        Assert.NotNull(OpenArena(sender, receiver).OwnArena);
    }

    [Fact]
    public void Payload_WrittenWhileItsArenaIsLetGo_LeavesNoPages()
    {
        var (sender, receiver) = (Connect(), Connect());
        var arena = OpenArena(sender, receiver).OwnArena;
        Assert.True(arena.TryReserve(MiB, out ArenaBuffer buffer, out Mapping memory, out _));
        sender.Dispose();
        memory.Span(0, MiB).Fill(1);
        arena.Cancel(buffer);

        Assert.False(memory.Span(0, MiB).ContainsAnyExcept((byte)0));
    }

    private static bool MapsALane(LanePeer peer) =>
        peer.ReadProc("maps").Any(line => line.Contains("kdbus-lane", StringComparison.Ordinal));

    private static IEnumerable<string> ResidentLines(LanePeer peer) =>
        peer.ReadProc("status").Where(line => line.Split(':')[0] is "RssAnon" or "RssShmem");

    private static long ResidentBytes(LanePeer peer) =>
        ResidentLines(peer).Sum(line => 1024 * long.Parse(line.Split(':')[1][..^2], CultureInfo.InvariantCulture));
}
