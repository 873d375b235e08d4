using System.Runtime.InteropServices;
using Kdbus.Protocol.Native;
using Kdbus.Signals;

namespace Kdbus.Tests;

/// <summary>A peer that does with an arena what the library never would.</summary>
public class ArenaForgeryTests : ArenaTest
{
    private static readonly LaneRecord InArena =
        new() { Kind = LaneRecordKind.Plain, Place = PayloadPlace.InArena, PayloadType = PayloadType.Raw };

    [Fact]
    [Trait("Promise", "stable/arena")]
    public void Payload_RewrittenByItsSenderAfterItWasRead_DoesNotChange()
    {
        var (liar, receiver) = (Connect(), Connect());
        var lane = OpenArena(liar, receiver);
        byte[] payload = Bytes(100_000);
        liar.Send(receiver.Id, payload);
        Message message = receiver.Receive();
        ReadOnlySpan<byte> read = message.Payload;
        Span<byte> inArena = lane.OwnMemory.Span(ArenaLayout.Start, payload.Length);
        Assert.True(inArena.SequenceEqual(payload));
        inArena.Clear();

        Assert.True(read.SequenceEqual(payload));
        AssertCameByLane(payload, message);
    }

    [Theory]
    [InlineData("sound")]
    [InlineData("past the end")]
    [InlineData("wraps")]
    [InlineData("empty")]
    [InlineData("short reference")]
    [InlineData("place")]
    [InlineData("topics")]
    [InlineData("no arena")]
    public void Record_WithABadReference_EndsItsLane(string fault)
    {
        var (liar, receiver) = (Connect(), Connect());
        var lane = fault == "no arena" ? OpenLane(liar, receiver) : OpenArena(liar, receiver);
        ArenaBuffer buffer = fault switch
        {
            "past the end" => new(ArenaLayout.MinSize - 4999, 5000, 1),
            "wraps" => new(uint.MaxValue, 5000, 1),
            "empty" => new(0, 0, 1),
            _ => new(ArenaLayout.MinSize - 5000, 5000, uint.MaxValue),
        };
        LaneRecord record = fault switch
        {
            "place" => InArena with { Place = (PayloadPlace)2 },
            "topics" => InArena with { PayloadType = TopicList.PayloadType },
            _ => InArena,
        };
        lane.Messages.Append(record, MemoryMarshal.AsBytes([buffer])[..(fault == "short reference" ? 8 : ArenaBuffer.Size)]);
        Assert.True(lane.Messages.TryPublish());

        Assert.Equal(fault == "sound" ? [5000] : [], Drain(receiver, message => message.Payload.Length));
        KeepLookingUntil(() => lane.IsOpen == (fault == "sound"), receiver);
    }

    [Fact]
    public void Sender_ThatNamesOneBufferAgainAndAgain_EndsItsLane()
    {
        var (liar, receiver) = (Connect(), Connect());
        var lane = OpenArena(liar, receiver);
        for (int i = 0; i < 20; i++)
            lane.Messages.Append(InArena, MemoryMarshal.AsBytes([new ArenaBuffer(0, ArenaLayout.MinSize / 2, 1)]));
        Assert.True(lane.Messages.TryPublish());

        int held = 0;
        while (receiver.TryReceive(out _))
            held++;
        Assert.Equal(2, held);
        KeepLookingUntil(() => !lane.IsOpen, receiver);
    }

    [Fact]
    public void Receiver_ThatNeverReturnsBuffers_OnlyMakesItsMessagesGoThroughTheBroker()
    {
        var (sender, hoarder) = (Connect(), Connect());
        OpenArena(sender, hoarder);
        Message[] held = new Message[ArenaLayout.Buffers + 2];
        for (int i = 0; i < held.Length; i++)
        {
            sender.Send(hoarder.Id, Bytes(5000, i));
            held[i] = hoarder.Receive();
        }

        Assert.Equal(ArenaLayout.Buffers, held.Count(message => message.Lease.Lane is not null));
        Assert.All(held, (message, i) => Assert.True(message.Payload.SequenceEqual(Bytes(5000, i))));
    }
}
