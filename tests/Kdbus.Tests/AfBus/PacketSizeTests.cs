namespace Kdbus.Tests.AfBus;

/// <summary>What is too large is refused at once, and the message gives its size and the limit.</summary>
public sealed class PacketSizeTests : AfBusTest
{
    [Theory]
    [InlineData(300_000, "300000 bytes, over the limit of 212960 that the send buffer sets.")]
    [InlineData(3_000_000, "3000000 bytes, over the limit of 2097152.")]
    public async Task Packet_TooLarge_GivesItsSize(int length, string ending)
    {
        var (client, _) = Admit(Listen());
        ReadOnlyMemory<byte>[] batch = [new byte[1], new byte[length]];
        Check(0, Assert.Throws<BusException>(() => client.SendTo(AfBusAddress.Master, batch[1].Span)));
        Check(0, await Assert.ThrowsAsync<BusException>(() => client.SendToAsync(AfBusAddress.Master, batch[1]).AsTask()));
        Check(1, Assert.Throws<BusException>(() => client.SendBatchTo(AfBusAddress.Master, batch)));
        Check(1, await Assert.ThrowsAsync<BusException>(() => client.SendBatchToAsync(AfBusAddress.Master, batch).AsTask()));

        void Check(int sent, BusException refusal)
        {
            Assert.Equal((Errno.EMSGSIZE, sent), (refusal.Errno, refusal.SentCount));
            Assert.EndsWith(ending, refusal.Message);
        }
    }

    [Fact]
    public void MatchRule_TooLong_GivesItsLength()
    {
        var (_, accepted) = Admit(Listen(protocol: AfBusProtocol.DBus));
        var refusal = Assert.Throws<BusException>(() => accepted.AddMatch(new string('a', 1025)));
        Assert.Contains("1025 bytes, over the limit of 1024", refusal.Message);
    }
}
