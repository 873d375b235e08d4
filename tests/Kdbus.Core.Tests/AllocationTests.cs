namespace Kdbus.Core.Tests;

public sealed class AllocationTests : BusTest
{
    [Theory]
    [InlineData("one way", MetadataKinds.None)]
    [InlineData("one way", MetadataKinds.All)]
    [InlineData("call", MetadataKinds.None)]
    [InlineData("synchronous call", MetadataKinds.All)]
    [InlineData("broadcast", MetadataKinds.None)]
    [InlineData("broadcast", MetadataKinds.All)]
    public void Traffic_OnceSteady_AllocatesNothing(string pattern, MetadataKinds wanted)
    {
        Holder(Service, Grant(AccessLevel.Talk));
        (Peer client, Peer service) = (Connect(Stranger, receive: wanted), Connect(receive: wanted));
        Ok(service.Acquire());
        Ok(Repeat(2, i => new[] { client, service }[i].AddMatch(Words(ItemType.BloomMask, 1), Named(Service))));
        Outgoing request = To(Service, Vec(64)), reply = To(client, Vec(64)).AsReply();
        Func<bool>[] steps = pattern switch
        {
            "one way" => [Send(client, request), .. Consume(service)],
            "call" => [Send(client, request.AsCall()), .. Consume(service), Send(service, reply), .. Consume(client)],
            "synchronous call" =>
                [Send(client, request.AsCall(), flags: 1), .. Consume(service), Send(service, reply), Free(client)],
            _ => [Send(service, To(Any, Vec(64)).AsSignal(1)), .. Consume(service), .. Consume(client)],
        };

        AllocatedIn(steps, rounds: 10);
        Assert.Equal(0, AllocatedIn(steps, rounds: 500));
    }

    private static long AllocatedIn(Func<bool>[] steps, int rounds)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        for (int i = 0; i < rounds * steps.Length; i++)
            Assert.True(steps[i % steps.Length]());
        return GC.GetAllocatedBytesForCurrentThread() - before;
    }

    private static Func<bool> Send(Peer peer, Outgoing message, ulong flags = 0) =>
        Step(peer, Command.Send, flags, 0, peer.Keep(message.Bytes), 0, 0, 0);

    private static Func<bool>[] Consume(Peer peer) => [Step(peer, Command.Receive, new ulong[7]), Free(peer)];

    private static Func<bool> Free(Peer peer) => Step(peer, Command.Free, new ulong[3]);

    private static Func<bool> Step(Peer peer, Command command, params ulong[] fields)
    {
        ulong address = peer.Keep(Struct(fields));
        return () => peer.RunAt(command, address) == None;
    }
}
