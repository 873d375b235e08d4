using Kdbus.Linux;
using Kdbus.Protocol.Native;
using Kdbus.Streams.Ports;
using Kdbus.Transport;

namespace Kdbus.Tests.Streams;

/// <summary>One end writes nonsense into the memory that it shares with the other.</summary>
public sealed class StreamMisbehaviourTests : StreamTest
{
    [Fact]
    [Trait("Promise", "stream-share/streams")]
    public void Subscriber_ThatCorruptsItsQueue_IsEvictedAlone()
    {
        var (publisher, bad, good) = (Open(Patient), Subscribe(HoldsBack), Subscribe());
        Publish(publisher, "1", "2");
        bad.Port.LiveLink.LinkMemory.At<LinkHeader>(0).Head = 1000;
        Publish(publisher, "3", "4");

        Assert.Equal(Numbers(1, 4), Texts(good));
        Assert.Equal(1, publisher.SubscriberCount);
        Refused(Errno.EPIPE, () => bad.Receive());
    }

    [Fact]
    [Trait("Promise", "stream-share/streams")]
    public void Subscriber_ThatClaimsAnySamples_KeepsNoMoreThanItsShare()
    {
        var (publisher, bad, good) = (Open(Small with { MaxDepth = 2 }), Subscribe(), Subscribe());
        var (link, random) = (bad.Port.LiveLink.LinkMemory, new Random(1));
        foreach (string text in Numbers(1, 3000))
        {
            ref var header = ref link.At<LinkHeader>(0);
            header.Held[random.Next(StreamShape.HeldSamples)] = header.Tail - (ulong)random.Next(4);
            header.Head = Math.Min(header.Tail, header.Head + (ulong)random.Next(2));
            Publish(publisher, text);
            Assert.Equal(text, Next(good));
        }

        Assert.Equal(2, publisher.SubscriberCount);
        ulong buffers = Assert.Single(Connect().SurveyStreams()).Statistics.UsedBytes / 64;
        Assert.InRange(buffers, 4UL, 2UL + StreamShape.HeldSamples + 1);
    }

    [Fact]
    [Trait("Promise", "stream-write/streams")]
    public void Subscriber_CannotWriteOrResizeTheArena()
    {
        Open();
        var channel = Connect().Lanes.Channel;
        var (_, port) = Run(Operation.SubscribeToStream, StreamCommands.For(channel, Name, "subscribe"));
        var (outcome, fetched) = Run(Operation.FetchStream, port);
        var (link, arena) = (DescriptorAt(0), DescriptorAt(2));

        Assert.True(Mapping.OfFile(arena, fetched.Shape.ArenaSize, Protection.ReadWrite, out _).Failed);
        Assert.True(arena.Write("x"u8).Failed);
        Assert.True(Memfd.Resize(arena, 0).Failed);
        Assert.True(Memfd.Resize(link, 0).Failed);
        outcome.Handles.DisposeAll();

        (Outcome, StreamCommand) Run(Operation operation, StreamCommand command) =>
            Blocking.Result(StreamCommands.RunAsync(channel, operation, command, blocking: true));
        Descriptor DescriptorAt(int index) => new((int)outcome.Handles[index].DangerousGetHandle());
    }

    [Theory]
    [InlineData(-1, 1)]
    [InlineData(100, 1)]
    [InlineData(0, 65)]
    [InlineData(0, -1)]
    public void Publisher_ThatNamesBytesOutsideItsBuffers_IsReportedAndItsSuccessorServed(int buffer, int length)
    {
        var (publisher, subscriber) = (Open(), Subscribe());
        Publish(publisher, "x");
        ref var entry = ref subscriber.Port.LiveLink.LinkMemory.At<LinkEntry>(LinkHeader.Length);
        (entry.Buffer, entry.Length) = (buffer, length);

        Refused(Errno.EBADMSG, () => subscriber.Receive());
        publisher.Dispose();
        Publish(Open(), "sound");
        Assert.Equal("sound", Next(subscriber));
    }
}
