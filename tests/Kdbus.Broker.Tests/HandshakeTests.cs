namespace Kdbus.Broker.Tests;

public sealed class HandshakeTests : ServedTest
{
    private static readonly byte[] Greeting = [.. "KDBUSNET"u8, .. BitConverter.GetBytes(1), 0, 0, 0, 0];

    [Fact]
    [Trait("Promise", "pool/native-and-afbus")]
    public void Handshake_SentByteByByte_BringsAChannelOfSealedSize()
    {
        using var socket = new RawSocket(Broker.BusPath);
        foreach (byte next in Greeting)
        {
            Patience.Until(() => SocketOptions.IsDrained(socket.Descriptor), "the broker has read the last byte");
            socket.Write([next]);
        }

        (byte[] answer, Descriptor[] descriptors) = socket.Read(64);
        Assert.Equal(Greeting, answer);
        Files.Status(Assert.Single(descriptors), out FileStatus channel);
        Assert.Equal(4UL << 20, channel.Size);
        Assert.Equal(SystemError.NotPermitted, Memfd.Resize(descriptors[0], 0).Error);
        descriptors[0].Close();
    }

    [Fact]
    public void Handshake_EndingInCrLf_IsAnsweredWithAWholeLine()
    {
        byte[] line = [.. Greeting[..^2], .. "\r\n"u8];
        Assert.Equal(line, RawSocket.BytesOf(Handshake.Current));
        using var socket = new RawSocket(Broker.BusPath);
        socket.Write(line);

        (byte[] answer, Descriptor[] descriptors) = socket.Read(64);
        Assert.Equal(line, answer);
        Assert.Single(descriptors).Close();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    public void Handshake_OtherVersion_IsRefusedWithOurs(uint version)
    {
        using var socket = new RawSocket(Broker.BusPath);
        socket.Write(RawSocket.BytesOf(Handshake.Current with { Version = version }));

        (Handshake answer, Descriptor[] descriptors) = socket.ReadAnswer();
        Assert.Equal(Handshake.Current with { Refusal = Refusal.UnsupportedVersion }, answer);
        Assert.Empty(descriptors);
        socket.WaitForEnd();
        Broker.WaitForLog("version");
    }

    [Fact]
    public void Handshake_OtherProtocol_IsDroppedAndItsDescriptorsClosed()
    {
        var idle = Broker.Holdings;
        using var socket = new RawSocket(Broker.BusPath);
        socket.Write("GET /"u8, socket.Descriptor);

        Assert.Empty(socket.Read(64).Bytes);
        Broker.WaitForLog($"(pid {Environment.ProcessId}, uid {CurrentProcess.EffectiveUserId}): it speaks no protocol");
        Broker.WaitForHoldings(idle);
    }

    // Such bytes could be older than the program that the broker sees the client running.
    [Fact]
    public void Handshake_FollowedByBytesBeforeItsAnswer_IsDropped()
    {
        using var socket = new RawSocket(Broker.BusPath);
        socket.Write([.. Greeting, (byte)SocketByte.Doorbell]);

        Assert.Equal(Refusal.ProtocolViolation, socket.ReadAnswer().Answer.Refusal);
        socket.WaitForEnd();
    }

    [Fact]
    public void Handshake_LeftUnfinished_HoldsUpNobodyAndLeavesNothing()
    {
        var idle = Broker.Holdings;
        using (var socket = new RawSocket(Broker.BusPath))
        {
            socket.Write(Greeting.AsSpan(0, 5));
            Broker.AssertServes();
        }
        Broker.WaitForHoldings(idle);
    }
}
