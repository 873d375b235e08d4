using Kdbus.Broker.Tests.Faults;

namespace Kdbus.Broker.Tests;

/// <summary>Messages whose vecs add up to more than the 2 MiB that one of them may have.</summary>
public sealed class IoctlLargePayloadTests : IoctlTest
{
    private const int MiB = 1 << 20, FullVec = 2 * MiB;

    private static readonly ConnectOptions Roomy = new() { PoolSize = 128 * MiB };

    private readonly ConnectionId _sender;

    public IoctlLargePayloadTests() => _sender = Hello();

    [Fact]
    public void Send_OfAHeaderAndAFullVecAsSdBusDoes_ArrivesWhole()
    {
        BusConnection service = Native(Service);
        byte[] payload = RandomBytes(120 + FullVec);
        Do($"send-vecs {Service} {Store(payload)} 120 {FullVec}");
        AssertReceives(service, payload);
    }

    [Fact]
    public void Send_OfOneVecOverTheLimit_IsRefused()
    {
        Native(Roomy, Service);
        Assert.Equal("EMSGSIZE", Raw.Ask($"send-vecs {Service} /dev/null 8 {FullVec + 1}"));
    }

    [Fact]
    public void Send_BeyondTheReceiversQuota_IsRefusedAndChargesNothing()
    {
        BusConnection service = Native(Service);
        Assert.Equal("ENOBUFS", Raw.Ask($"send-vecs {Service} {AsVecs(RandomBytes(3 * MiB))}"));
        byte[] payload = RandomBytes(5 * MiB / 2);
        Do($"send-vecs {Service} {AsVecs(payload)}");
        AssertReceives(service, payload);
    }

    [Fact]
    public void Send_OfTheLargestSum_ArrivesButOneByteMoreIsRefused()
    {
        BusConnection service = Native(new ConnectOptions { PoolSize = 1024 * MiB }, Service);
        Assert.Equal("EMSGSIZE", Raw.Ask($"send-vecs {Service} /dev/null {VecSizes((128 * MiB) + 1)}"));
        Do($"send-vecs {Service} /dev/null {VecSizes(128 * MiB)}");
        using Message message = service.Next();
        Assert.Equal(128UL * MiB, message.PayloadLength);
    }

    [Theory]
    [InlineData(3 * MiB)]
    [InlineData((9 * MiB) + 3)]
    public void Broadcast_ReachesThoseWithRoomAndIsCountedForTheRest(int length)
    {
        BusConnection roomy = Native(Roomy), small = Native();
        roomy.Subscribe(MatchRule.Sender(_sender));
        small.Subscribe(MatchRule.Sender(_sender));
        byte[] payload = RandomBytes(length);
        Do($"broadcast-vecs {AsVecs(payload)}", "broadcast after");

        AssertReceives(roomy, payload);
        AssertReceives(roomy, [.. "after"u8]);
        AssertReceives(small, [.. "after"u8]);
        Assert.Equal((0UL, 1UL), (roomy.DroppedMessages, small.DroppedMessages));
    }

    [Fact]
    public void Send_ToAnActivator_MovesToTheServiceWhole()
    {
        Native(new ConnectOptions { PoolSize = Roomy.PoolSize, Kind = ConnectionKind.Activator, Name = Service });
        byte[] payload = RandomBytes((9 * MiB) + 3);
        Do($"send-vecs {Service} {AsVecs(payload)}");
        AssertReceives(Native(Roomy, Service), payload);
    }

    [Theory]
    [InlineData(FullVec)]
    [InlineData(9 * MiB)]
    public void DBusMessage_ReachesASocketPeerAndTheCaptureOfAMonitor(int length)
    {
        using var socket = new DBusPeer(BusPath);
        socket.RequestName(Service);
        using var monitor = new TestProcess(
            BrokerProcess.Executable, "monitor", "--bus", BusPath, "--count", "1", "--pcap", Scratch["bus.pcap"]);
        monitor.WaitForLog("kdbus: monitoring ");
        string text = Convert.ToHexString(RandomBytes(length / 2));
        Do("speak-dbus", $"send-vecs {Service} {AsVecs(DBusBytes.Call(Service, "Take", text).ToArray())}");

        Assert.Equal(text, socket.Next().Arguments.Single());
        Assert.Equal(0, monitor.WaitForExit());
        const int PcapHeaders = 24 + 16;
        Assert.Equal(text, DBusBytes.Parse(File.ReadAllBytes(Scratch["bus.pcap"]).AsSpan(PcapHeaders)).Arguments.Single());
    }

    [Fact]
    public void Send_TooLargeForAMonitor_StillArrivesAndCountsAsItsDrop()
    {
        BusConnection service = Native(Roomy, Service), monitor = Native(new ConnectOptions { Kind = ConnectionKind.Monitor });
        byte[] payload = RandomBytes(9 * MiB);
        Do($"send-vecs {Service} {AsVecs(payload)}", $"send {Service} after");

        AssertReceives(service, payload);
        AssertReceives(monitor, [.. "after"u8]);
        Assert.Equal(1UL, monitor.DroppedMessages);
    }

    [Fact]
    public void Broadcasts_OfTheLargestSum_DoNotPileUpInTheBrokerNorStayThere()
    {
        const int Count = 12, KilobytesEach = 128 * 1024;
        long idle = Raw.Kilobytes();
        for (int i = 0; i < Count; i++)
        {
            Do($"broadcast-vecs /dev/null {VecSizes(128 * MiB)}");
            Assert.InRange(Raw.Kilobytes() - idle, long.MinValue, Count / 2 * KilobytesEach);
        }
        Patience.Until(() => Raw.Kilobytes() - idle < KilobytesEach / 8, "the broker has given the memory back");
    }

    private static byte[] RandomBytes(int length)
    {
        byte[] bytes = new byte[length];
        new Random(length).NextBytes(bytes);
        return bytes;
    }

    private static string VecSizes(int length) =>
        string.Join(' ', Enumerable.Repeat(FullVec, (length - 1) / FullVec).Append(((length - 1) % FullVec) + 1));

    private static void AssertReceives(BusConnection receiver, byte[] payload)
    {
        using Message message = receiver.Next();
        Assert.True(message.Payload.SequenceEqual(payload), $"{message.PayloadLength} bytes differ from those sent");
    }

    private string AsVecs(byte[] payload) => $"{Store(payload)} {VecSizes(payload.Length)}";

    private string Store(byte[] payload)
    {
        File.WriteAllBytes(Scratch["payload"], payload);
        return Scratch["payload"];
    }
}
