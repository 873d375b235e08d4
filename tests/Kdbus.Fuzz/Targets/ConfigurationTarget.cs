using Kdbus.Broker.Configuration;

namespace Kdbus.Fuzz;

/// <summary>A <c>busconfig</c> file. One that leads out of the temporary folder is parsed as XML, but not followed.</summary>
internal sealed class ConfigurationTarget : FileTarget
{
    public ConfigurationTarget()
    {
        Write("d/a.conf", "<busconfig><fork/></busconfig>"u8);
        Write("d/a.b.service", "[D-BUS Service]\nName=a.b\nExec=a"u8);
    }

    public override IEnumerable<byte[]> Seeds() => InEncodings(
        "<busconfig>\n<type>session</type><listen>unix:dir=d</listen><auth>EXTERNAL</auth><keep_umask/><syslog/>\n</busconfig>",
        """
        <?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE busconfig [<!ENTITY a "b">]>
        <busconfig><!-- c --><include ignore_missing="yes">d/a.conf</include><includedir>d</includedir>
        <servicedir><![CDATA[d]]></servicedir><servicehelper>&#x68;&amp;</servicehelper><user>0</user>
        <pidfile>p</pidfile></busconfig>
        """,
        """
        <busconfig><policy context="default"><allow user="*"/><deny group="0"/><allow own_prefix="a"/><deny own="*"/>
        <allow send_destination="a.b" send_interface="a.b" send_member="C" send_type="signal" max_fds="0x10"/></policy>
        <policy user="0"><deny receive_sender="a.b" receive_error="a.E" eavesdrop="true" min_fds="01"/></policy>
        <policy at_console="false"><allow send_broadcast="true" send_path="/" send_requested_reply="false"/></policy></busconfig>
        """,
        """
        <busconfig><limit name="reply_timeout">9223372036854775807</limit><limit name="max_message_size">+1</limit>
        <apparmor mode="disabled"/><selinux><associate own="a" context="b"/></selinux><allow_anonymous/></busconfig>
        """);

    public override bool Run(byte[] input)
    {
        Write("bus.conf", input);
        if (LeavesTheFolder() || Read(out _) is not BusConfiguration configuration)
            return false;
        Assert.InRange(configuration.Limits.ReplyTimeout ?? 0, 0, LimitReader.MaxTimeout);
        Assert.InRange(configuration.Limits.MaxMessageSize, 0, long.MaxValue);
        Assert.All(configuration.Listen, address => Assert.NotEmpty(address.Value));
        return true;
    }

    private static bool LeavesTheFolder(Element element) =>
        element.Name.StartsWith("standard_", StringComparison.Ordinal)
        || (element.Name is "include" or "includedir" or "servicedir"
            && (element.Text is ['/', ..] || element.Text.Contains("..")));

    private bool LeavesTheFolder()
    {
        var problems = new Problems();
        return new ConfigurationFiles(problems, null).Read(ConfigurationPath) is string text
            && Element.Parse(ConfigurationPath, text, problems) is Element root
            && root.Children.Any(LeavesTheFolder);
    }
}
