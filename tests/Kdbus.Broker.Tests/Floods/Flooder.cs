using Kdbus.Core.Accounting;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Broker.Tests;

public enum Flood
{
    Connections,
    Handshakes,
    Names,
    Matches,
    Descriptors,
    Memfds,
    Bytes,
    BusyCrowd,
}

/// <summary>Takes all of one thing that this user may have, over both transports, and goes on asking for more.</summary>
internal sealed class Flooder(string bus, int seed) : IDisposable
{
    private const int Burst = 64;
    private static readonly Limits Limits = new();

    private readonly Random _random = new(seed);
    private readonly List<IDisposable> _held = [];

    /// <summary>Gives one step of the flood, and what the log must say after enough of them.</summary>
    public (Action Step, string[] Logged) Prepare(Flood flood) => flood switch
    {
        Flood.Connections => (Connections(), [nameof(Limits.ConnectionsPerUser)]),
        Flood.Handshakes => (Handshakes(), [nameof(Limits.FurtherHandlesPerUser)]),
        Flood.Names => (Names(), [nameof(Limits.NamesPerConnection), "max_names_per_connection"]),
        Flood.Matches => (Matches(), [nameof(Limits.MatchesPerConnection), "max_match_rules_per_connection"]),
        Flood.Descriptors => (Descriptors(), [nameof(Limits.QueuedDescriptors)]),
        Flood.Memfds => (Memfds(), [nameof(Limits.QueuedMemfds), nameof(Limits.HeldDescriptorsPerUser)]),
        Flood.BusyCrowd => (BusyCrowd(), []),
        _ => (Bytes(), ["the quota"]),
    };

    public void Dispose() => _held.ForEach(held => held.Dispose());

    private static Action Refusable(Action attempt) => () =>
    {
        try
        {
            attempt();
        }
        catch (BusException error) when (error.Errno is Errno.EMFILE or Errno.E2BIG or Errno.ENOBUFS)
        {
            // The limit is what a flood is after.
        }
    };

    private Action Connections()
    {
        for (int i = 0; i < Limits.ConnectionsPerUser; i++)
        {
            if (_random.Next(16) == 0)
                Native();
            else
                Assert.True(Hold(new RawSocket(bus)).TryJoin());
        }
        return () =>
        {
            using var socket = new RawSocket(bus);
            Assert.False(socket.TryJoin());
            Assert.Equal(Errno.EMFILE, Assert.Throws<BusException>(Native).Errno);
        };
    }

    private Action Handshakes()
    {
        byte[][] starts = [[], [0], [.. "\0AUTH EXTERNAL\r\nDA"u8], RawSocket.BytesOf(Handshake.Current)[..5]];
        for (int i = 0; i < Limits.ConnectionsPerUser + Limits.FurtherHandlesPerUser; i++)
            Hold(new RawSocket(bus)).WriteAll(starts[_random.Next(starts.Length)]);
        return () => new RawSocket(bus).Dispose();
    }

    private Action Names()
    {
        (BusConnection native, DBusPeer peer) = (Native(), Hold(new DBusPeer(bus)));
        return Refusable(() => native.AcquireName(Name()))
            + Bursts(peer, () => peer.Send(DBusBytes.Call(DBusBytes.Bus, "RequestName", Name()) with { Number = 0 }));
    }

    private Action Matches()
    {
        (BusConnection native, DBusPeer peer) = (Native(), Hold(new DBusPeer(bus)));
        return Refusable(() => native.AddMatch(1, Name()))
            + Bursts(peer, () => peer.Send(DBusBytes.Call(DBusBytes.Bus, "AddMatch", $"interface='{Name()}'")));
    }

    private Action Descriptors()
    {
        (BusConnection native, DBusPeer peer) = (Native(), Hold(new DBusPeer(bus)));
        BusConnection[] sinks = Sinks();
        SafeFileHandle file = Hold(File.OpenHandle("/dev/null"));
        var descriptor = new Descriptor((int)file.DangerousGetHandle());
        return Refusable(() => native.Send(Any(sinks), "", new() { Descriptors = [file] }))
            + Bursts(peer, () => peer.Send(DBusBytes.Call($"{Any(sinks)}", "Take"), descriptor));
    }

    private Action Memfds()
    {
        // Past half of its sender's limit a sink takes only one such message, so it takes many sinks to reach the limit.
        (BusConnection native, BusConnection[] sinks) = (Native(), Sinks(64));
        PayloadPart[] memfds = [.. Enumerable.Repeat(PayloadPart.Memfd(Hold(SealedMemfd.Create(new byte[4096]))), 16)];
        return SendTo(() => sinks[0].Id) + SendTo(() => Any(sinks));

        Action SendTo(Func<ConnectionId> sink) => Refusable(() => native.Send(sink(), new Payload(memfds)));
    }

    private Action Bytes()
    {
        (BusConnection native, DBusPeer peer, BusConnection[] sinks) = (Native(), Hold(new DBusPeer(bus)), Sinks());
        byte[] bytes = new byte[256 * 1024];
        string text = new('x', 32 * 1024);
        return Refusable(() => native.Send(Any(sinks), bytes))
            + Bursts(peer, () => peer.Send(DBusBytes.Call($"{Any(sinks)}", "Take", text)));
    }

    /// <summary>Many connections that all have work waiting at once.</summary>
    private Action BusyCrowd()
    {
        RawSocket[] sockets = [.. Enumerable.Range(0, 200).Select(_ => Hold(new RawSocket(bus)))];
        Assert.All(sockets, socket => Assert.True(socket.TryJoin()));
        byte[] signals = [.. Enumerable.Repeat(DBusBytes.Signal("Noise").ToArray(), 4 * Burst).SelectMany(bytes => bytes)];
        return () => Array.ForEach(sockets, socket => socket.WriteAll(signals));
    }

    /// <summary>Sends many messages before it reads any answer.</summary>
    private Action Bursts(DBusPeer peer, Action send) => () =>
    {
        for (int i = _random.Next(Burst, 4 * Burst); i > 0; i--)
            send();
        peer.Drain();
    };

    private string Name() => $"org.example.n{_random.NextInt64()}";

    private ConnectionId Any(BusConnection[] sinks) => sinks[_random.Next(sinks.Length)].Id;

    /// <summary>Connections that never read.</summary>
    private BusConnection[] Sinks(int count = 8) => [.. Enumerable.Range(0, count).Select(_ => Native())];

    private BusConnection Native() => Hold(BusConnection.Connect(bus, new() { AcceptDescriptors = true, Lanes = false }));

    private T Hold<T>(T held) where T : IDisposable
    {
        _held.Add(held);
        return held;
    }
}
