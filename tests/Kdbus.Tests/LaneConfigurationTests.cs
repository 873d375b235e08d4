using Kdbus.Broker.Configuration;
using Kdbus.Core.Rules;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Under a busconfig policy, a lane is granted only where no rule could tell one payload from another.</summary>
public class LaneConfigurationTests : LaneTest
{
    private const string AllowAll = """<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>""";

    private const string LikeTheSystemBus = """
        <allow own="*"/><deny send_type="method_call"/><allow send_type="signal"/><allow receive_sender="*"/>
        <allow send_requested_reply="true" send_type="method_return"/><allow send_requested_reply="true" send_type="error"/>
        """;

    [Theory]
    [InlineData("")]
    [InlineData("""<deny send_destination="com.example.Other"/>""")]
    [InlineData("""<deny send_destination="*" min_fds="1"/><deny send_broadcast="true"/>""")]
    [InlineData("""<allow send_interface="com.example.Face"/>""")]
    public void Lane_WhereEveryPayloadWouldPass_IsGranted(string rules)
    {
        var (sender, receiver) = ConnectUnder(AllowAll + rules);

        Assert.Equal(LaneRights.Send | LaneRights.Receive, OpenLane(sender, receiver).Rights);
    }

    [Theory]
    [InlineData("""<deny send_type="signal" send_interface="com.example.Face"/>""")]
    [InlineData("""<deny receive_type="error"  receive_requested_reply="true" receive_error="com.example.Error"/>""")]
    [InlineData("""<deny send_type="signal"/><allow send_type="signal" send_path="/allowed"/>""")]
    [Trait("Promise", "policy/lanes")]
    public void Lane_WhereSomePayloadWouldBeDenied_IsNotOffered(string rules)
    {
        var (sender, receiver) = ConnectUnder(AllowAll + rules);

        AssertNoLaneIsOffered(sender, receiver);
    }

    [Fact]
    public void Lane_ToAServiceThatAllMayCall_LeadsOneWay()
    {
        var (client, service) = ConnectUnder($"""{LikeTheSystemBus}<allow send_destination="{Name}"/>""");

        Assert.Equal(LaneRights.Send, OpenLane(client, service).Rights);
        Refused(Errno.EPERM, () => service.Send(client.Id, "back"));
    }

    [Fact]
    [Trait("Promise", "policy/lanes")]
    public void Lane_WhenThePolicyIsReloaded_EndsBeforeTheNextSend()
    {
        var (sender, receiver) = ConnectUnder(AllowAll);
        OpenLane(sender, receiver);
        SetRules(LikeTheSystemBus);

        Refused(Errno.EPERM, () => sender.Send(receiver.Id, "denied"));
    }

    [Fact]
    public void Lane_WhenItsReceiverQueuesForADeniedName_EndsBeforeTheNextSend()
    {
        var (sender, receiver) = ConnectUnder(AllowAll + """<deny send_destination="com.example.Other"/>""");
        Connect().AcquireName("com.example.Other");
        OpenLane(sender, receiver);
        receiver.AcquireName("com.example.Other", NameFlags.Queue);

        Refused(Errno.EPERM, () => sender.Send(receiver.Id, "denied"));
    }

    private (BusConnection Sender, BusConnection Receiver) ConnectUnder(string rules)
    {
        SetRules(rules);
        var (sender, receiver) = (Connect(), Connect());
        receiver.AcquireName(Name);
        return (sender, receiver);
    }

    private void SetRules(string rules)
    {
        string file = Path.Combine(Broker.DomainPath, "bus.conf");
        File.WriteAllText(file, $"""<busconfig><policy context="default">{rules}</policy></busconfig>""");
        var policy = new BusRules(ConfigurationReader.Read(file, new Problems()).Policy);
        File.Delete(file);
        Configure(bus => bus.Access.Rules = policy);
    }
}
