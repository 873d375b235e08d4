using System.Runtime.CompilerServices;
using Kdbus.AfBus;
using Kdbus.Lanes;
using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>Memory is first filled with a secret. Messages of every alignment then follow, and must bring none of it.</summary>
public sealed class StaleBytesTests : HostedTest
{
    private const int Alignments = 17;

    private static readonly string Secret = new('Z', 3000);

    [Fact]
    [Trait("Promise", "stale-bytes/slices")]
    public void Slice_WhereASecretLay_HasNoneOfItInItsPadding()
    {
        using BusConnection teller = Connect(new() { Description = Secret[..60], Lanes = false }),
            receiver = Connect(new() { ReceiveMetadata = MetadataKinds.Description | MetadataKinds.Names });
        teller.AcquireName($"a.{Secret[..200]}");
        AssertSlicesAreClean(receiver, () => teller.Send(receiver.Id, Secret), text =>
        {
            using BusConnection sender = Connect(new() { Description = text });
            sender.AcquireName($"a.{text}");
            receiver.AcquireName($"b.{text}");
            sender.Send($"b.{text}", text);
        });
    }

    [Fact]
    [Trait("Promise", "stale-bytes/afbus")]
    public void AfBusSlice_WhereASecretLay_HasNoneOfItInItsPadding()
    {
        using var scratch = new Scratch();
        using AfBusSocket listener = new(domainPath: Broker.DomainPath), client = new();
        listener.Bind(scratch["bus"]);
        listener.Listen();
        client.Connect(scratch["bus"]);
        using AfBusSocket master = listener.Accept();

        AssertSlicesAreClean(LinkOf(client).Connection, () => Send(Secret), Send);

        void Send(string text)
        {
            // Any command has the broker take back what the client has freed.
            client.PassCredentials = false;
            master.SendTo(AfBusAddress.Master, System.Text.Encoding.ASCII.GetBytes(text));
        }
    }

    [Theory]
    [InlineData(0)]
    [InlineData(300_000)]
    [Trait("Promise", "stale-bytes/dbus")]
    public void DBusMessages_InBuffersThatHeldASecret_AreExactlyWhatWasSent(int length)
    {
        using DBusPeer teller = new(Broker.BusPath), sender = new(Broker.BusPath), receiver = new(Broker.BusPath);
        using BusConnection native = Connect(new());
        for (int i = 1; i < Alignments; i++)
        {
            DBusBytes secret = Signal(Secret[..200], new string('Z', length + 100)) with { Destination = teller.Name };
            DBusBytes plain = Signal(new string('m', i), new string('a', length + i));
            teller.Send(secret);
            teller.Next();

            // The parser that reads them insists on zeroes in all padding.
            sender.Send(plain with { Destination = receiver.Name });
            Assert.Equal($"{plain}", $"{receiver.Next()}");
            native.Send(
                new ConnectionId(ulong.Parse(receiver.Name[3..], null)), (plain with { Destination = receiver.Name }).ToArray(),
                new() { PayloadType = PayloadType.DBus });
            Assert.Equal($"{plain}", $"{receiver.Next()}");
            sender.Send(plain with { Destination = $"{native.Id}" });
            using Message crossed = native.Next();
            Assert.Equal($"{plain}", $"{Parse(crossed.Payload)}");
            AssertClean(crossed.Lease.Memory);
        }
    }

    [Fact]
    [Trait("Promise", "stale-bytes/lanes")]
    public void Lane_AfterOneThatCarriedASecret_HasNoneOfItInItsMemory()
    {
        using BusConnection sender = Connect(new()), stranger = Connect(new());
        using (BusConnection confidant = Connect(new()))
        {
            Mapping told = TalkOnALane(sender, confidant, Secret);
            Assert.True(told.Span(0, (int)told.Length).IndexOf("ZZZZZZZZ"u8) >= 0);
        }
        Patience.Until(() => !sender.TryPeek(out _) && sender.Lanes.Active.Length == 0, "the lane has ended");

        // A lane's records hold times, in which a shorter run could turn up by chance.
        Mapping shown = TalkOnALane(sender, stranger, "a");
        Assert.Equal(-1, shown.Span(0, (int)shown.Length).IndexOf("ZZZZZ"u8));
    }

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_link")]
    private static extern ref AfBusLink LinkOf(AfBusSocket socket);

    private static void AssertClean(Mapping memory) => Assert.Equal(-1, memory.Span(0, (int)memory.Length).IndexOf("ZZ"u8));

    private static void AssertSlicesAreClean(BusConnection receiver, Action sendSecret, Action<string> send)
    {
        int reuses = 0;
        for (int i = 1; i < Alignments; i++)
        {
            sendSecret();
            Mapping stale;
            using (Message secret = receiver.Next())
                stale = secret.Lease.Memory;
            send(new string('a', i));
            using Message message = receiver.Next();
            Mapping slice = message.Lease.Memory;
            AssertClean(slice with { Length = Alignment.Pad8(slice.Length) });
            reuses += slice.Address + slice.Length > stale.Address && slice.Address < stale.Address + stale.Length ? 1 : 0;
        }
        Assert.NotEqual(0, reuses);
    }

    /// <summary>Returns all of the sender's memory that the receiver can see.</summary>
    private static Mapping TalkOnALane(BusConnection sender, BusConnection receiver, string text)
    {
        Patience.Until(() => Exchange() && Array.Exists(sender.Lanes.Active, lane => lane.IsOpen), "a lane is open");
        for (int i = 0; i < 100; i++)
            Exchange();
        Lane lane = Assert.Single(receiver.Lanes.Active);
        return lane.PeerMemory;

        bool Exchange()
        {
            sender.Send(receiver.Id, text);
            using Message message = receiver.Next();
            return message.Text == text;
        }
    }

    private BusConnection Connect(ConnectOptions options) => BusConnection.Connect(Broker.BusPath, options);
}
