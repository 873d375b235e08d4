using Kdbus.Lanes;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>A peer that writes into its ring what the library never would.</summary>
public class LaneForgeryTests : LaneTest
{
    private static readonly LaneRecord Plain = new() { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw };

    [Theory]
    [InlineData("kind")]
    [InlineData("reply among messages")]
    [InlineData("notification")]
    [InlineData("name")]
    [InlineData("too large")]
    [InlineData("length")]
    [InlineData("tail")]
    public void Record_WithOneBadField_EndsThatLaneAlone(string fault)
    {
        var (liar, honest, receiver) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        var (broken, sound) = (OpenLane(liar, receiver), OpenLane(honest, receiver));
        ref uint tail = ref TailOf(broken);
        ref LaneRecord record = ref broken.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(LaneTrack.Messages, tail));
        record = fault switch
        {
            "kind" => Plain with { Kind = (LaneRecordKind)99 },
            "reply among messages" => Plain with { Kind = LaneRecordKind.Reply },
            "notification" => Plain with { PayloadType = PayloadType.Notification },
            "name" => Plain with { NameNumber = 1 },
            "too large" => Plain with { PayloadLength = LaneLayout.MaxPayloadSize + 1 },
            "length" => Plain with { PayloadLength = uint.MaxValue },
            _ => Plain,
        };
        tail += fault == "tail" ? 2 * LaneLayout.RingSize : LaneLayout.RecordSize(Math.Min(record.PayloadLength, 5000));
        honest.Send(receiver.Id, "sound");

        Assert.Equal(["sound"], Texts(receiver));
        KeepLookingUntil(() => !broken.IsOpen, receiver);
        Assert.True(sound.IsOpen);
        liar.Send(receiver.Id, "by the broker");
        Assert.Equal(["by the broker"], Texts(receiver));
    }

    [Fact]
    public void Record_RewrittenAfterItWasChecked_KeepsTheLengthThatWasChecked()
    {
        var (liar, receiver) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(liar, receiver);
        int at = LaneLayout.RecordAt(LaneTrack.Messages, TailOf(lane));
        liar.Send(receiver.Id, "short");
        receiver.WaitForMessage();
        lane.OwnMemory.At<LaneRecord>(at) = Plain with { PayloadLength = int.MaxValue, NameNumber = 7 };

        Assert.Equal(["short"], Texts(receiver));
    }

    [Fact]
    [Trait("Promise", "sender/lanes")]
    public void Sender_ThatRewritesItsSlotAndNamesAnotherPeer_IsStillKnownByItsGrant()
    {
        var (liar, victim, receiver) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(liar, receiver);
        liar.Lanes.SlotAt(lane.Index).Peer = victim.Id;
        lane.Messages.Append(Plain with { Cookie = victim.Id.Value, DeadlineOrReplyCookie = victim.Id.Value }, "forged"u8);
        Assert.True(lane.Messages.TryPublish());

        using var message = receiver.Receive();
        Assert.Equal((liar.Id, 0UL, "forged"), (message.Sender, message.ReplyCookie, message.Text));
    }

    [Fact]
    [Trait("Promise", "reply/lanes")]
    public async Task Replies_UnaskedForOrRepeated_AreDropped()
    {
        var (caller, callee) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(callee, caller);
        var pending = caller.CallAsync(callee.Id, "question");
        using var call = callee.Receive();
        Assert.NotNull(call.Lease.Lane);
        var answer = Plain with { Kind = LaneRecordKind.Reply, DeadlineOrReplyCookie = call.Cookie };
        lane.Replies.Append(answer with { DeadlineOrReplyCookie = call.Cookie + 1000 }, "unasked"u8);
        lane.Replies.Append(answer, "first"u8);
        lane.Replies.Append(answer, "second"u8);
        Assert.True(lane.Replies.TryPublish());

        using var reply = await pending;
        Assert.Equal("first", reply.Text);
        Assert.Empty(Texts(caller));
    }

    [Fact]
    public async Task Rubbish_InPlaceOfAReply_FailsTheCall()
    {
        var (caller, callee) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(callee, caller);
        var pending = caller.CallAsync(callee.Id, "question").AsTask();
        lane.Replies.Append(Plain, "not a reply"u8);
        Assert.True(lane.Replies.TryPublish());

        await RefusedAsync(Errno.EPIPE, pending);
    }

    private static ref uint TailOf(Lane lane) => ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages)).Tail;
}
