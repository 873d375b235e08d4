namespace Kdbus.Tests;

/// <summary>The ways in which a program can tell that it has a lane, as the manual gives them.</summary>
public class LaneDifferenceTests : LaneTest
{
    [Fact]
    public void Lane_IsRoomBesideTheQueue()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenLane(sender, receiver);
        int sent = Fill(sender, receiver);
        Assert.InRange(sent, 257, 256 + 1024);
        Assert.Equal(sent, Texts(receiver).Count);
    }

    [Fact]
    public void UnreadMessage_WhenItsNameGoesToALaterActivator_StaysWithItsReceiver()
    {
        var (sender, receiver) = (Connect(), Connect());
        receiver.AcquireName(Name);
        OpenLane(sender, receiver);
        sender.Send(Name, "unread");
        var activator = Connect(new() { Kind = ConnectionKind.Activator, Name = Name });
        receiver.ReleaseName(Name);

        Assert.Equal(["unread"], Texts(receiver));
        Assert.Empty(Texts(activator));
    }

    [Fact]
    public void MovedMessage_HasTheTimestampOfItsMove()
    {
        var (sender, receiver) = (Connect(), Connect());
        var activator = Connect(
            new() { Kind = ConnectionKind.Activator, Name = Name, ReceiveMetadata = MetadataKinds.Timestamp });
        receiver.AcquireName(Name);
        OpenLane(sender, receiver);
        sender.Send(Name, "by lane");
        sender.Send(Name, new byte[5000]);
        receiver.ReleaseName(Name);

        List<Timestamp> times = Drain(activator, message => message.Metadata.Timestamp.Value);
        Assert.True(times is [var moved, var queued] && moved.SequenceNumber > queued.SequenceNumber);
    }
}
