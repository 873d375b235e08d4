using System.Text;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

public sealed class PolicyReaderTests : ConfigurationTest
{
    [Theory]
    [InlineData("send", "destination")]
    [InlineData("receive", "sender")]
    public void Read_MessageRule_KeepsEveryAttribute(string side, string peer)
    {
        BusRule rule = Rule($"""
            <deny {side}_{peer}="a.b" {side}_interface="c.d" {side}_member="E" {side}_path="/f" {side}_type="signal"
                  {side}_requested_reply="true" eavesdrop="true" min_fds="1" max_fds="4294967298"/>
            """);

        Assert.Equal((side, false), (rule.Kind.ToString().ToLowerInvariant(), rule.Allows));
        Assert.Equal(
            ["a.b", "c.d", "E", "/f"],
            new[] { rule.Name, rule.Interface, rule.Member, rule.Path }.Select(Encoding.UTF8.GetString));
        Assert.Equal((DBusMessageType.Signal, true, true), (rule.Type.Value, rule.RequestedReply, rule.Eavesdrop));
        Assert.Equal((1, 4294967298), (rule.MinDescriptors, rule.MaxDescriptors));
        Assert.Equal("g.h"u8, Rule($"<deny {side}_error='g.h'/>").ErrorName);
    }

    [Theory]
    [InlineData("<allow send_destination='*' send_interface='*' send_member='*' send_path='*' send_type='*'/>", "Send")]
    [InlineData("<deny receive_sender='*' receive_error='*'/>", "Receive")]
    [InlineData("<allow eavesdrop='false'/>", "Receive")]
    [InlineData("<allow own='*'/>", "Own")]
    [InlineData("<allow user='*'/>", "Connect")]
    [InlineData("<deny group='*'/>", "Connect")]
    public void Read_Wildcards_ConstrainNothing(string text, string kind) =>
        Assert.Equal(new BusRule(Enum.Parse<BusRuleKind>(kind), text.Contains("allow"), $"{Folder["bus.conf"]}:2"), Rule(text));

    [Theory]
    [InlineData("own", "a.b", false)]
    [InlineData("own_prefix", "a.b", true)]
    [InlineData("own_prefix", "*", true)]
    [InlineData("send_destination_prefix", "a.b", true)]
    public void Read_Name_SaysWhetherItIsAPrefix(string attribute, string name, bool isPrefix)
    {
        BusRule rule = Rule($"<allow {attribute}='{name}'/>");
        Assert.Equal((name, isPrefix), (Encoding.UTF8.GetString(rule.Name), rule.IsNamePrefix));
    }

    [Fact]
    public void Read_SubjectsByNameOrNumber_BecomeIds()
    {
        var policy = Read("""
            <policy context="mandatory"><deny user="54321"/><deny group="root"/><allow send_broadcast="false"/></policy>
            <policy user="root"/><policy group="54322"/><policy at_console="false"/><policy context="default"/>
            """).Policy;

        Assert.Equal(
            ["Mandatory 0", "User 0", "Group 54322", "NotAtConsole 0", "Default 0"],
            policy.Select(section => $"{section.Context} {section.Id}"));
        Assert.Equal(new UserId(54321), policy[0].Rules[0].User);
        Assert.Equal(new GroupId(0), policy[0].Rules[1].Group);
        Assert.False(policy[0].Rules[2].Broadcast);
    }

    [Theory]
    [InlineData("user='no-such-name'", "<allow own='*'/>", "no user \"no-such-name\"")]
    [InlineData("group='no-such-name'", "<allow own='*'/>", "no group \"no-such-name\"")]
    [InlineData("user='4294967296'", "<allow own='*'/>", "no user \"4294967296\"")]
    [InlineData("context='default'", "<allow user='no-such-name'/>", "no user \"no-such-name\"")]
    [InlineData("at_console='true'", "<allow own='*'/>", "at_console")]
    [InlineData("at_console='false'", "<allow user='*'/>", "has no effect")]
    public void Read_SubjectThatIsNobody_IsWarnedAboutAndGrantsNothing(string subject, string rule, string cause)
    {
        Assert.Empty(Read($"<policy {subject}>{rule}</policy>").Policy.SelectMany(section => section.Rules));
        AssertReported("Warning bus.conf:2: ", cause);
    }

    [Theory]
    [InlineData("<allow/>", "needs an attribute")]
    [InlineData("<allow max_fds='0'/>", "needs an attribute")]
    [InlineData("<allow send_to='a.b'/>", "no attribute \"send_to\"")]
    [InlineData("<allow own='a.b' own_prefix='a'/>", "cannot be combined")]
    [InlineData("<allow own='a.b' eavesdrop='true'/>", "cannot be combined")]
    [InlineData("<allow user='*' group='*'/>", "cannot be combined")]
    [InlineData("<allow send_type='signal' receive_type='signal'/>", "both send_ and receive_")]
    [InlineData("<deny send_member='Reboot'/>", "needs send_interface or send_path")]
    [InlineData("<deny receive_member='Reboot'/>", "needs receive_interface or receive_path")]
    [InlineData("<deny send_error='a.b' send_interface='a.b'/>", "send_error cannot be combined")]
    [InlineData("<deny send_destination='a.b' send_destination_prefix='a'/>", "cannot be combined")]
    [InlineData("<deny send_destination='a.b' send_broadcast='true'/>", "a broadcast has no destination")]
    [InlineData("<deny send_type='call'/>", "not \"call\"")]
    [InlineData("<deny eavesdrop='yes'/>", "not \"yes\"")]
    [InlineData("<deny send_type='*' min_fds='some'/>", "not \"some\"")]
    [InlineData("<limit name='auth_timeout'>1</limit>", "not allowed inside <policy>")]
    [InlineData("</policy><policy>", "exactly one")]
    [InlineData("</policy><policy user='root' group='root'>", "exactly one")]
    [InlineData("</policy><policy context='all'>", "not \"all\"")]
    [InlineData("</policy><policy user='root'><deny user='root'/>", "default or mandatory")]
    public void Read_InvalidRule_IsRefusedWithItsCause(string text, string cause)
    {
        Assert.Null(Read($"<policy context='default'>{text}</policy>"));
        AssertReported("Fatal bus.conf:2: ", cause);
    }

    private BusRule Rule(string text) =>
        Assert.Single(Assert.Single(Read($"<policy context='default'>{text}</policy>").Policy).Rules);
}
