using System.Text;
using Kdbus.Broker.Configuration;
using Kdbus.Core.Accounting;
using Kdbus.Core.Rules;

namespace Kdbus.Broker.Tests;

public sealed class ConfigurationReaderTests : ConfigurationTest
{
    [Fact]
    public void Read_EverySetting_KeepsItAndTheLastOfTwoWins()
    {
        BusConfiguration read = Read("""
            <type>session</type><type> system </type><user>a</user><user>b<!-- split -->c</user>
            <fork/><keep_umask></keep_umask><syslog/><pidfile>/run/a&amp;b</pidfile><servicehelper>helper</servicehelper>
            <listen>unix:path=/a</listen><listen><![CDATA[systemd:]]></listen><auth>EXTERNAL</auth>
            <servicedir>s</servicedir><servicedir>s</servicedir><apparmor mode="disabled"/>
            <include if_selinux_enabled="yes" selinux_root_relative="yes">contexts/dbus_contexts</include>
            """);

        Assert.Empty(Reported);
        Assert.Equal(("system", "bc", "/run/a&b", Folder["helper"]), (read.Type, read.User, read.PidFile, read.ServiceHelper));
        Assert.True(read.Fork && read.KeepUmask && read.Syslog);
        Assert.Equal(["unix:path=/a", "systemd:"], read.Listen.Select(address => address.Value));
        Assert.Equal([new ServiceDirectory(Folder["s"])], read.ServiceDirectories);
    }

    [Theory]
    [InlineData("<bees/>", "<bees> is not allowed inside <busconfig>")]
    [InlineData("<allow own='*'/>", "<allow> is not allowed inside <busconfig>")]
    [InlineData("<user>a<b/></user>", "<b> is not allowed inside <user>")]
    [InlineData("<user> </user>", "<user> needs a value")]
    [InlineData("<fork>no</fork>", "<fork> cannot hold text")]
    [InlineData("<listen now='yes'>systemd:</listen>", "<listen> has no attribute \"now\"")]
    [InlineData("<user>a</type>", "not well-formed XML")]
    [InlineData("<limit>1</limit>", "needs the attribute name")]
    [InlineData("<limit name='max_bees'>1</limit>", "no limit called \"max_bees\"")]
    [InlineData("<limit name='auth_timeout'>-1</limit>", "whole number")]
    [InlineData("<limit name='auth_timeout'>5 s</limit>", "whole number")]
    [InlineData("<limit name='auth_timeout'>0x</limit>", "whole number")]
    [InlineData("<limit name='auth_timeout'>1,000</limit>", "whole number")]
    [InlineData("<include>absent.conf</include>", "absent.conf does not exist")]
    [InlineData("<include ignore_missing='true'>absent.conf</include>", "must be \"yes\" or \"no\"")]
    [InlineData("<include>./bus.conf</include>", "includes itself")]
    [InlineData("<include selinux_root_relative='yes'>x</include>", "SELinux is not supported")]
    [InlineData("<apparmor mode='strict'/>", "not \"strict\"")]
    [InlineData("<auth>DBUS_COOKIE_SHA1</auth>", "DBUS_COOKIE_SHA1 authentication is not supported")]
    public void Read_FaultInTheMainFile_IsRefusedWithFileLineAndCause(string body, string cause)
    {
        Assert.Null(Read(body));
        AssertReported("Fatal bus.conf:2: ", cause);
    }

    [Theory]
    [InlineData("<auth>EXTERNAL</auth><auth>ANONYMOUS</auth>", "ANONYMOUS")]
    [InlineData("<allow_anonymous/>", "anonymous")]
    [InlineData("<apparmor/>", "AppArmor")]
    [InlineData("<selinux><associate own='a.b' context='c'/></selinux>", "SELinux")]
    public void Read_FeatureThatWeLack_IsWarnedAboutByName(string body, string name)
    {
        Assert.NotNull(Read(body));
        AssertReported("Warning bus.conf:2: ", name);
    }

    [Fact]
    public void Read_AppArmorRequiredInADropIn_RefusesTheWholeConfiguration()
    {
        WriteConfiguration("d/a.conf", "<apparmor mode='required'/>");
        Assert.Null(Read("<includedir>d</includedir>"));
        AssertReported("Unsupported d/a.conf:2: ", "AppArmor");
    }

    [Fact]
    public void Read_SeveralFaults_ReportsThemAll()
    {
        WriteConfiguration("other.conf", "\n<wasps/>");
        Assert.Null(Read("<bees/>\n<include>other.conf</include>\n<policy/>"));
        Assert.Equal(["bus.conf:2:", "other.conf:3:", "bus.conf:4:"], Reported.Select(line => line.Split(' ')[1]));
    }

    [Theory]
    [InlineData("0", 0)]
    [InlineData("\n 12 ", 12)]
    [InlineData("0x1F", 31)]
    [InlineData("010", 8)]
    [InlineData("4294967297", 4294967297)]
    [InlineData("9223372036854775808", long.MaxValue)]
    [InlineData("18446744073709551617000", long.MaxValue)]
    public void Read_Limit_NeverWraps(string text, long expected)
    {
        DBusLimits limits =
            Read($"<limit name='max_outgoing_bytes'>{text}</limit><limit name='auth_timeout'>{text}</limit>").Limits;
        Assert.Equal(expected, limits.MaxOutgoingBytes);
        Assert.Equal(Math.Min(expected, LimitReader.MaxTimeout), limits.AuthTimeout);
    }

    [Fact]
    public void Read_EachLimit_SetsItsOwnProperty()
    {
        foreach (var property in typeof(DBusLimits).GetProperties().Where(property => property.CanWrite))
        {
            var expected = new DBusLimits();
            property.SetValue(expected, 7L);
            string name = System.Text.Json.JsonNamingPolicy.SnakeCaseLower.ConvertName(property.Name);
            Assert.Equal(expected, Read($"<limit name='{name}'>7</limit>")?.Limits);
        }
        Assert.Equal(new(), Read("<limit name='max_incoming_bytes'>1</limit><limit name='max_containers'>1</limit>").Limits);
    }

    [Fact]
    public void Read_Includes_ApplyInPlaceAndRelativeToTheirFile()
    {
        WriteConfiguration("d/b.conf", "<listen>b</listen><include>inner/c.xml</include>");
        WriteConfiguration("d/a.conf", "<listen>a</listen><include>inner/c.xml</include>");
        WriteConfiguration("d/a.conf~", "<listen>backup</listen>");
        WriteConfiguration("d/inner/c.xml", "<listen>c</listen>");

        BusConfiguration read = Read("""
            <listen>first</listen><includedir>d</includedir><includedir>absent</includedir>
            <include ignore_missing="yes">absent.conf</include><listen>last</listen>
            """);
        Assert.Empty(Reported);
        Assert.Equal(["first", "a", "c", "b", "c", "last"], read.Listen.Select(address => address.Value));
    }

    [Theory]
    [InlineData("empty", "it is empty")]
    [InlineData("text", "not well-formed XML")]
    [InlineData("other XML", "root element")]
    [InlineData("dangling", "link to a file that does not exist")]
    [InlineData("directory", "Is a directory")]
    [InlineData("pipe", "it is empty")]
    [InlineData("endless", "larger than 1 MiB")]
    [InlineData("half good", "<bees>")]
    [InlineData("loop", "includes itself")]
    public void Read_BrokenDropIn_IsSkippedWholeAndNamed(string kind, string cause)
    {
        WriteConfiguration("d/good.conf", "<user>good</user>");
        const string Bad = "d/x.conf", Settings = "<user>bad</user><policy context='default'><allow own='*'/></policy>";
        if (kind is "dangling" or "endless")
            File.CreateSymbolicLink(Folder[Bad], kind == "endless" ? "/dev/zero" : "absent");
        else if (kind is "directory" or "pipe")
            TestProcess.OutputOf(kind == "pipe" ? "mkfifo" : "mkdir", Folder[Bad]);
        else if (kind is "half good" or "loop")
            WriteConfiguration(Bad, Settings + (kind == "loop" ? "<include>../bus.conf</include>" : "<bees/>"));
        else
            Write(Bad, kind switch { "empty" => "", "text" => "user=bad", _ => "<node/>" });

        BusConfiguration read = Read("<includedir>d</includedir>");
        Assert.Equal("good", read.User);
        Assert.Empty(read.Policy);
        AssertReported($"FileSkipped {Bad}", cause);
    }

    [Theory]
    [InlineData("bom", 5)]
    [InlineData("crlf", 5)]
    [InlineData("cr", 5)]
    [InlineData("utf16", 5)]
    [InlineData("utf16-no-bom", 5)]
    [InlineData("utf16be", 5)]
    [InlineData("latin1", 5)]
    [InlineData("spaces", 11)]
    public void Read_FileAsPeopleSaveIt_GivesTheSameValues(string form, int ruleLine)
    {
        Write("bus.conf", SavedAs(form, """
            <?xml version="1.0" encoding="UTF-8"?>
            <!-- Grüße -->
            <busconfig><pidfile>
            /run/café</pidfile><policy context=" default ">
            <allow own=" a.b "/></policy></busconfig>
            """));

        BusConfiguration read = ReadFile();
        Assert.Empty(Reported);
        Assert.Equal("/run/café", read.PidFile);
        BusRule rule = Assert.Single(Assert.Single(read.Policy).Rules);
        Assert.Equal(("a.b", $"{Folder["bus.conf"]}:{ruleLine}"), (Encoding.UTF8.GetString(rule.Name), rule.Origin));
    }

    [Fact]
    public void Read_UndeclaredLegacyEncoding_IsRefusedOnlyWhereItMatters()
    {
        Write("bus.conf", Encoding.Latin1.GetBytes("<busconfig><!-- é -->\n<user>é</user></busconfig>"));
        Assert.Null(ReadFile());
        AssertReported("Fatal bus.conf:2: ", "not UTF-8");
    }

    [Theory]
    [InlineData("SYSTEM 'file://FOLDER/entities.dtd'")]
    [InlineData("[<!ENTITY name SYSTEM 'file://FOLDER/name.txt'>]")]
    [InlineData("[<!ENTITY % all SYSTEM 'file://FOLDER/entities.dtd'> %all;]")]
    public void Read_DocumentType_IsNeverFetched(string definition)
    {
        Write("entities.dtd", "<!ENTITY name 'fetched'>");
        Write("name.txt", "fetched");
        Write("bus.conf",
            $"<!DOCTYPE busconfig {definition.Replace("FOLDER", Folder.Root)}>\n<busconfig><user>&name;</user></busconfig>");

        Assert.Null(ReadFile());
        AssertReported("Fatal bus.conf:2: ", "undeclared entity 'name'");
    }

    [Theory]
    [InlineData("session")]
    [InlineData("system")]
    public void Read_StockConfiguration_HasNoFault(string type)
    {
        BusConfiguration read = ReadFile($"/usr/share/dbus-1/{type}.conf");
        Assert.DoesNotContain(Reported, line => !line.StartsWith("Warning", StringComparison.Ordinal));
        Assert.Equal(type, read.Type);
        Assert.NotEmpty(read.Policy);
    }
}
