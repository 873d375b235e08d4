using Kdbus.Lanes;

namespace Kdbus.Tests;

public abstract class ArenaTest : LaneTest
{
    protected const int MiB = 1 << 20;

    protected static byte[] Bytes(int length, int seed = 1)
    {
        byte[] bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }

    protected static void AssertCameByLane(byte[] expected, Message message)
    {
        using (message)
        {
            Assert.NotNull(message.Lease.Lane);
            Assert.True(message.Payload.SequenceEqual(expected));
        }
    }

    /// <summary>Sends large payloads until one takes a lane. Returns the sender's end.</summary>
    private protected static Lane OpenArena(BusConnection sender, BusConnection receiver, int length = 256 << 10)
    {
        for (byte[] payload = new byte[length]; ;)
        {
            sender.Send(receiver.Id, payload);
            using Message message = receiver.Receive();
            if (message.Lease.Lane is not null)
                return sender.Lanes.Active.Single(lane => lane.Peer == receiver.Id);
        }
    }

    /// <summary>Echoes a large payload until both call and reply take a lane. Returns the callee's end.</summary>
    private protected static async Task<Lane> OpenArenasAsync(BusConnection caller, BusConnection callee, byte[] payload)
    {
        while (true)
        {
            ValueTask<Message> calling = caller.CallAsync(callee.Id, payload);
            using Message call = callee.Receive();
            call.Reply(call.Payload);
            using Message reply = await calling;
            Assert.True(reply.Payload.SequenceEqual(payload));
            if (call.Lease.Lane is Lane lane && reply.Lease.Lane is not null)
                return lane;
        }
    }
}
