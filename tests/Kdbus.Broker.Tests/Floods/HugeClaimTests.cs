using System.Globalization;

namespace Kdbus.Broker.Tests;

/// <summary>Sizes that are only claimed cost the broker no memory, not even untouched.</summary>
public sealed class HugeClaimTests : ServedTest
{
    private const int Claims = 100;
    private const long SlackKibibytes = 16 * 1024;

    private long DataKibibytes => long.Parse(
        File.ReadLines(Broker.Proc("status")).Single(line => line.StartsWith("VmData:", StringComparison.Ordinal))[7..^2],
        CultureInfo.InvariantCulture);

    [Theory]
    [InlineData(100u << 20, false)]
    [InlineData(128u << 20, true)]
    [InlineData(uint.MaxValue, true)]
    public void DBusHeaders_ThatClaimHugeBodies_AllocateNothing(uint length, bool isRefused)
    {
        using DBusPeer witness = new(Broker.BusPath);
        List<RawSocket> sockets = [.. Enumerable.Range(0, Claims).Select(_ => new RawSocket(Broker.BusPath))];
        Assert.All(sockets, socket => Assert.True(socket.TryJoin()));
        long before = DataKibibytes;

        sockets.ForEach(socket => socket.WriteAll(RawDBus.HeaderClaiming(length)));
        witness.Drain();

        if (isRefused)
        {
            sockets.ForEach(socket => socket.WaitForEnd());
            Broker.WaitForLog("are allowed (max_message_size)");
        }
        Assert.InRange(DataKibibytes, 0, before + SlackKibibytes);
        sockets.ForEach(socket => socket.Dispose());
    }

    [Theory]
    [InlineData(1UL << 30)]
    [InlineData(1UL << 62)]
    public void NativeCommands_ThatClaimHugeSizes_AreRefusedAndAllocateNothing(ulong size)
    {
        using RawClient client = ConnectRaw(), fresh = new(Broker.BusPath);
        ulong command = client.PutName(Service);
        client.Channel.At<ulong>((long)command) = size;
        ulong send = client.PutSend(client.Id, addItems: items => items.Add(ItemType.PayloadVec, (Size: size, Address: 0UL)));
        ulong hello = fresh.Put(new HelloCommand { PoolSize = 2 * size });
        long before = DataKibibytes;

        for (int i = 0; i < Claims; i++)
        {
            Assert.Equal(Errno.EMSGSIZE, client.Run(Command.NameAcquire, command));
            Assert.Equal(Errno.EMSGSIZE, client.Run(Command.Send, send));
            Assert.Equal(Errno.ENOMEM, fresh.Run(Command.Hello, hello, SubmissionFlags.Attached));
        }

        Assert.InRange(DataKibibytes, 0, before + SlackKibibytes);
    }
}
